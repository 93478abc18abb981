"""`train-sddp`: train one policy for all starts, and simulate it."""

from functools import partial

import numpy as np
import pandas as pd

from derscen.arrays import halfwidth
from derscen.config import Config
from derscen.model.control import run_closed_loop
from derscen.paper.policy.archive import POLICY_FILE, policy_to_arrays
from derscen.paper.policy.measured import key_of
from derscen.paper.policy.policy import CutPolicy, PolicyController
from derscen.paper.policy.train import PortfolioProblem, training_settings
from derscen.paper.portfolio import placed_portfolio
from derscen.paper.tables import long_table, read_models, schedule_warnings
from derscen.paper.uncertainty.fit import given_models
from derscen.pipeline.job import Job
from derscen.results.artifacts import Output, npz_bytes
from derscen.results.freshness import training_needs_fit
from derscen.sddp.state import TrainingState
from derscen.sddp.stopping import ITERATION_LIMIT, LIMITS
from derscen.sddp.training import Training
from derscen.seeds import Stream, random_stream

CHECKPOINT = "checkpoint.npz"
SMALL_SIMULATION_STEPS = 100_000


def run(job: Job) -> Output:
    config = job.config
    models = read_models(config, job.artifacts) if training_needs_fit(config) else given_models(config)
    model, outlook, output = placed_portfolio(job, models)
    posed = PortfolioProblem.of(config, model, outlook)
    saved = job.scratch.load(CHECKPOINT)
    state = TrainingState.from_arrays(posed.problem, saved) if saved else None
    training = Training(posed.problem, training_settings(config), job.workers, state)

    def after_round(state: TrainingState) -> None:
        job.scratch.save(CHECKPOINT, state.to_arrays())
        job.progress(f"iteration {len(state.log)}, mean lower bound {state.log[-1].lower_bounds.mean():,.2f}")

    reason = training.run(after_round)
    policy, work = posed.policy(training.cuts), training.state.work
    gaps = training.check_gaps()

    paths = config.sddp.simulation_paths
    samples = [
        outlook.policy_scenarios(s, paths, random_stream(config.seed, Stream.SIMULATION, s))
        for s in config.starts
    ]
    jobs = [partial(run_closed_loop, model, PolicyController(policy), scenarios) for scenarios in samples]
    is_small = len(jobs) * paths * config.horizon.periods < SMALL_SIMULATION_STEPS
    simulated = job.run_each(jobs, "starts simulated", small=is_small)

    passed = [number for number, line in enumerate(training.log, start=1) if line.passes_paper_test]
    summary = pd.DataFrame(
        {
            "start": config.starts,
            "lower_bound": training.log[-1].lower_bounds,
            "simulated_cost": [schedules.total_costs.mean() for schedules in simulated],
            "simulated_halfwidth": [halfwidth(schedules.total_costs) for schedules in simulated],
            "simulated_gross_cost": [np.abs(schedules.costs).sum(axis=1).mean() for schedules in simulated],
            "simulated_is_upper_bound": posed.is_risk_neutral,
            "gap": gaps.means,
            "gap_halfwidth": gaps.halfwidths,
            "penalty": posed.penalties,
            "iterations": len(training.log),
            "paper_test_iteration": pd.array(
                [passed[0] if passed and posed.is_risk_neutral else None] * len(jobs), "Int64"
            ),
            "stop_reason": reason,
            "seconds": training.state.seconds,
            "core_seconds": training.state.core_seconds,
            "subproblems": work[0],
            "solver_calls": work[1],
        }
    )
    output.add_tables(
        "sddp", summary=summary, convergence=_convergence(config, training, posed), cuts=_cuts(policy)
    )
    output.files[POLICY_FILE] = npz_bytes(policy_to_arrays(policy))
    output.warnings += limit_warnings(reason)
    output.warnings += schedule_warnings("SDDP's simulation", simulated)
    if not posed.is_risk_neutral and posed.penalties.max() > 1e-9:
        output.warnings.append(
            "The wind model goes below zero, and under risk aversion the lower bound includes the penalty "
            "for that. uncertainty.policy_model.kind: quantile_ar does so far less."
        )
    return output


def limit_warnings(reason: str) -> list[str]:
    if reason not in LIMITS:
        return []
    key = "max_iterations" if reason == ITERATION_LIMIT else "time_limit_seconds"
    return [f"Training ended at the limit sddp.{key}, so the policy may not have converged. Raise the limit."]


def _convergence(config: Config, training: Training, posed: PortfolioProblem) -> pd.DataFrame:
    def column(name: str) -> object:
        return np.array([getattr(line, name) for line in training.log])[:, None]

    return long_table(
        {"iteration": range(1, len(training.log) + 1), "start": config.starts},
        lower_bound=[line.lower_bounds for line in training.log],
        simulated_cost=column("simulated_cost"),
        simulated_halfwidth=column("simulated_halfwidth"),
        passes_paper_test=column("passes_paper_test") if posed.is_risk_neutral else False,
        seconds=column("seconds"),
    )


def _cuts(policy: CutPolicy) -> pd.DataFrame:
    model = policy.model
    lagged = [f"{key_of(label)}.lag{lag}" for lag in range(policy.powers.lags) for label in model.uncertain]
    names = [*map(key_of, model.states), *lagged, "intercept"]
    by_node = [
        (period, node, cuts)
        for period, nodes in enumerate(policy.cuts, start=1)
        for node, cuts in enumerate(nodes)
    ]
    places = np.repeat([place[:2] for place in by_node], [len(place[2]) for place in by_node], axis=0)
    coefficients = pd.DataFrame(np.concatenate([place[2] for place in by_node]), columns=names)
    return pd.concat([pd.DataFrame(places, columns=["period", "price_state"]), coefficients], axis=1)
