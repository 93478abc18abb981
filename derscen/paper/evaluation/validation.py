"""Out-of-sample Monte Carlo of every method from one start, on paths that all of them share."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.process import PowerProcess, Scenarios
from derscen.model.control import Schedules, run_closed_loop, situation
from derscen.paper.evaluation.baselines import Replanner
from derscen.paper.evaluation.first_decision import FirstDecisionJudge
from derscen.paper.policy.policy import CutPolicy, PolicyController

SDDP, DETERMINISTIC = "SDDP", "deterministic"
HINDSIGHT, CLOSED_LOOP = "hindsight", "closed_loop"


@dataclass(frozen=True, eq=False)
class Verdict:
    costs: Floats  # of each path
    repaired_paths: int
    violated_paths: int

    @classmethod
    def on(cls, schedules: Schedules) -> "Verdict":
        return cls(schedules.total_costs, schedules.repaired_paths, schedules.violated_paths)


@dataclass(frozen=True, eq=False)
class StartValidation:
    first_columns: dict[str, Floats]
    verdicts: dict[tuple[str, str], Verdict]  # by protocol and method
    floor_costs: Floats  # of each path, under the best possible period-1 decision
    replanning_seconds: float  # for one horizon


def validate_start(
    policy: CutPolicy, forecast: PowerProcess, scenarios: Scenarios, tree_columns: Mapping[str, Floats]
) -> StartValidation:
    model = policy.model
    opening = situation(scenarios.take(slice(1)), 0, model.initial_state_kwh[None])
    first_columns = {
        **tree_columns,
        SDDP: PolicyController(policy, independent=True).decide(opening).columns[0],
    }

    judge = FirstDecisionJudge(model, scenarios)
    verdicts = {
        (HINDSIGHT, name): Verdict.on(judge.schedules(columns)) for name, columns in first_columns.items()
    }
    # The search stops within a tolerance, so a method's own decision can be the best one known.
    candidates = [Verdict.on(judge.schedules(judge.best_columns())), *verdicts.values()]
    floor = min(candidates, key=lambda verdict: (verdict.violated_paths, np.mean(verdict.costs)))

    verdicts[CLOSED_LOOP, SDDP] = Verdict.on(run_closed_loop(model, PolicyController(policy), scenarios))
    replanner = Replanner(model, forecast, policy.prices)
    verdicts[CLOSED_LOOP, DETERMINISTIC] = Verdict.on(run_closed_loop(model, replanner, scenarios))
    began = time.perf_counter()
    run_closed_loop(model, replanner, scenarios.take(slice(1)))
    return StartValidation(first_columns, verdicts, floor.costs, time.perf_counter() - began)
