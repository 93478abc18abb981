"""`train-sddp`: train one policy for all starts, and simulate it."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from derscen.arrays import Floats, halfwidth
from derscen.config import Config
from derscen.data.scenarios import Scenarios
from derscen.paper.policy.archive import POLICY_FILE, policy_to_arrays
from derscen.paper.policy.improve import Trained, train_portfolio
from derscen.paper.policy.policy import StudyPolicy
from derscen.paper.policy.train import PortfolioProblem, training_settings
from derscen.paper.portfolio import placed_portfolio
from derscen.paper.tables import long_table, read_models, schedule_warnings
from derscen.paper.uncertainty.fit import given_models
from derscen.results.artifacts import Output, npz_bytes
from derscen.results.freshness import training_needs_fit
from derscen.results.job import Job
from derscen.sddp.state import TrainingState
from derscen.sddp.stopping import ITERATION_LIMIT, LIMITS, STALLED
from derscen.seeds import Stream, random_stream
from derscen.simulate.schedule import Schedule
from derscen.simulate.simulator import Segment, simulate

CHECKPOINT = "checkpoint.npz"
SMALL_SIMULATION_STEPS = 10_000_000  # times a period's columns


def run(job: Job) -> Output:
    config = job.config
    models = read_models(config, job.artifacts) if training_needs_fit(config) else given_models(config)
    model, placed, output = placed_portfolio(job, models)

    def after_round(more: Mapping[str, Any], state: TrainingState) -> None:
        job.scratch.save(CHECKPOINT, state.to_arrays() | dict(more))

    job.progress("preparing to train; the first run after installing also compiles the solver")
    posed, saved = PortfolioProblem.of(config, model, placed), job.scratch.load(CHECKPOINT)
    trained = train_portfolio(posed, training_settings(config), job.workers, saved, after_round, job.progress)
    posed, state, policy, gaps = trained.posed, trained.state, trained.policy, trained.gaps

    job.progress("simulating the policy")
    paths = config.sddp.simulation_paths
    samples = [
        placed.policy_scenarios(s, paths, random_stream(config.seed, Stream.SIMULATION, s))
        for s in config.starts
    ]
    jobs = [partial(_simulated, policy, scenarios) for scenarios in samples]
    is_small = len(jobs) * paths * config.horizon.periods * model.width < SMALL_SIMULATION_STEPS
    simulated = job.run_each(jobs, "starts simulated", small=is_small)

    bounds = _bounds_on_money(trained, simulated)
    passed = [number for number, line in enumerate(state.log, start=1) if line.passes_paper_test]
    summary = pd.DataFrame(
        {
            "start": config.starts,
            "lower_bound": bounds,
            "simulated_cost": [schedules.total_costs.mean() for schedules in simulated],
            "simulated_halfwidth": [halfwidth(schedules.total_costs) for schedules in simulated],
            "simulated_gross_cost": [np.abs(schedules.costs).sum(axis=1).mean() for schedules in simulated],
            "simulated_is_upper_bound": posed.is_risk_neutral,
            "gap": gaps.means,
            "gap_halfwidth": gaps.halfwidths,
            "penalty": posed.penalties,
            "missed_kwh": [schedules.missed_kwh.sum(axis=1).mean() for schedules in simulated],
            "iterations": len(state.log),
            "paper_test_iteration": pd.array(
                [passed[0] if passed and posed.is_risk_neutral else None] * len(jobs), "Int64"
            ),
            "stop_reason": trained.stop_reason,
            "seconds": state.seconds,
            "core_seconds": state.core_seconds,
            "subproblems": state.work[0],
            "solver_calls": state.work[1],
        }
    )
    output.add_tables(
        "sddp", summary=summary, convergence=_convergence(config, trained, bounds), cuts=_cuts(policy)
    )
    output.files[POLICY_FILE] = npz_bytes(policy_to_arrays(policy))
    output.warnings += limit_warnings(trained)
    output.warnings += schedule_warnings({"SDDP's simulation": simulated})
    return output


def _simulated(policy: StudyPolicy, scenarios: Scenarios) -> Schedule:
    return simulate(Segment(policy.window, scenarios), policy.controller())


def limit_warnings(trained: Trained) -> list[str]:
    reason = trained.stop_reason
    if reason == STALLED:
        return [f"Training stalled, and more of it would not help, because {trained.stall_cause}"]
    if reason not in LIMITS:
        return []
    key = "max_iterations" if reason == ITERATION_LIMIT else "time_limit_seconds"
    return [f"Training ended at the limit sddp.{key}, so the policy may not have converged. Raise the limit."]


def _bounds_on_money(trained: Trained, simulated: Sequence[Schedule]) -> Floats:
    """The bounds without the penalties for missed limits, which the simulated cost leaves out too."""
    bounds = trained.state.log[-1].lower_bounds
    gaps = trained.gaps
    price = trained.policy.model.violation_price
    if gaps.is_exact or not trained.posed.is_risk_neutral:
        return bounds - gaps.penalties
    on_money = bounds.copy()
    for start, schedules in enumerate(simulated):
        # Two estimates, each less its margin. The second is the closer where penalties dwarf the money.
        penalties, costs = price * schedules.missed_kwh.sum(axis=1), schedules.total_costs
        if penalties.any():
            on_money[start] = np.fmax(
                bounds[start] - penalties.mean() - np.nan_to_num(halfwidth(penalties)),
                costs.mean() - halfwidth(costs) - gaps.means[start] - gaps.halfwidths[start],
            )
            on_money[start] = min(on_money[start], bounds[start], costs.mean())
    return on_money


def _convergence(config: Config, trained: Trained, bounds: Floats) -> pd.DataFrame:
    log, posed = trained.state.log, trained.posed

    def column(name: str) -> object:
        return np.array([getattr(line, name) for line in log])[:, None]

    return long_table(
        {"iteration": range(1, len(log) + 1), "start": config.starts},
        lower_bound=[line.lower_bounds + (bounds - log[-1].lower_bounds) for line in log],
        simulated_cost=column("simulated_cost"),
        simulated_halfwidth=column("simulated_halfwidth"),
        passes_paper_test=column("passes_paper_test") if posed.is_risk_neutral else False,
        seconds=column("seconds"),
    )


def _cuts(policy: StudyPolicy) -> pd.DataFrame:
    layout, counts = policy.model.layout, policy.cuts.counts
    lagged = [f"{label.key}.lag{lag}" for lag in range(policy.powers.lags) for label in layout.uncertain]
    table = pd.DataFrame(
        policy.cuts.rows, columns=[*(label.key for label in layout.states), *lagged, "intercept"]
    )
    periods, states = np.indices(counts.shape).reshape(2, -1).repeat(counts.ravel(), axis=1)
    return pd.concat([pd.DataFrame({"period": periods + 1, "price_state": states}), table], axis=1)
