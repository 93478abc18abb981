"""Out-of-sample Monte Carlo of every method from one start, on paths that all of them share."""

import time
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.control.predictive import ModelPredictive
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.data.scenarios import Scenarios
from derscen.forecast.process import ProcessForecast
from derscen.paper.evaluation.first_decision import FirstDecisionJudge
from derscen.paper.policy.policy import StudyPolicy
from derscen.simulate.schedule import Schedule
from derscen.simulate.simulator import Segment, simulate

SDDP, DETERMINISTIC = "SDDP", "deterministic"
HINDSIGHT, CLOSED_LOOP = "hindsight", "closed_loop"


@dataclass(frozen=True, eq=False)
class Verdict:
    costs: Floats  # of each path
    repaired_paths: int
    violated_paths: int

    @classmethod
    def on(cls, schedule: Schedule) -> "Verdict":
        return cls(schedule.total_costs, schedule.repaired_paths, schedule.violated_paths)


@dataclass(frozen=True, eq=False)
class StartValidation:
    first_columns: dict[str, Floats]
    verdicts: dict[tuple[str, str], Verdict]  # by protocol and method
    floor_costs: Floats  # of each path, under the best possible period-1 decision
    replanning_seconds: float  # for one horizon


def validate_start(
    policy: StudyPolicy, forecast: ProcessForecast, scenarios: Scenarios, tree_columns: Mapping[str, Floats]
) -> StartValidation:
    model, window = policy.model, policy.window
    opening = Observation(window, 0, model.layout.initial_levels[None], scenarios.take(slice(1)).known_at(0))
    first_columns = {**tree_columns, SDDP: policy.controller().decide(opening).columns[0]}

    judge = FirstDecisionJudge(model, scenarios)
    verdicts = {
        (HINDSIGHT, name): Verdict.on(judge.schedule(columns)) for name, columns in first_columns.items()
    }
    # The search stops within a tolerance, so a method's own decision can be the best one known.
    candidates = [Verdict.on(judge.schedule(judge.best_columns())), *verdicts.values()]
    floor = min(candidates, key=lambda verdict: (verdict.violated_paths, np.mean(verdict.costs)))

    verdicts[CLOSED_LOOP, SDDP] = Verdict.on(simulate(Segment(window, scenarios), policy.controller()))
    planned = Window(model, forecast)
    verdicts[CLOSED_LOOP, DETERMINISTIC] = Verdict.on(
        simulate(Segment(planned, scenarios), ModelPredictive(planned))
    )
    began = time.perf_counter()
    simulate(Segment(planned, scenarios.take(slice(1))), ModelPredictive(planned))
    return StartValidation(first_columns, verdicts, floor.costs, time.perf_counter() - began)
