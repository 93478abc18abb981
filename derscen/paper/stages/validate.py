"""`validate`: cost every method on fresh reference paths."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from derscen.arrays import Floats, halfwidth
from derscen.config import Config
from derscen.model.compiled import CompiledModel
from derscen.model.labels import Label
from derscen.paper.evaluation.validation import (
    CLOSED_LOOP,
    DETERMINISTIC,
    SDDP,
    StartValidation,
    validate_start,
)
from derscen.paper.policy.archive import POLICY_FILE, policy_from_arrays
from derscen.paper.tables import physics_warnings, read_models, scenario_tables
from derscen.paper.uncertainty.fit import given_models
from derscen.paper.uncertainty.models import HorizonModels
from derscen.results.artifacts import Output, read_npz, read_table
from derscen.results.freshness import FIT, VALIDATE, needs
from derscen.results.job import Job
from derscen.seeds import Stream, random_stream
from derscen.simulate.schedule import Schedule

HOURS_A_MONTH = 30 * 24
SMALL_PATH_STEPS = 2_000_000  # times a period's columns: below this, loading Numba elsewhere does not pay


def run(job: Job) -> Output:
    config, artifacts = job.config, job.artifacts
    models = read_models(config, artifacts) if FIT in needs(VALIDATE, config) else given_models(config)
    placed = HorizonModels.of(models, config.horizon)
    policy = policy_from_arrays(read_npz(artifacts[POLICY_FILE]))
    paths, forecast = config.validation.paths, placed.point_forecast()
    samples = [
        placed.reference_scenarios(s, paths, random_stream(config.seed, Stream.VALIDATION, s))
        for s in config.starts
    ]

    # One training serves every start, so each start bears an equal share of its time.
    training_seconds = read_table(artifacts, "sddp/summary")["core_seconds"].iloc[0] / len(config.starts)
    seconds = {(start, SDDP): training_seconds for start in config.starts}
    roots: dict[float, dict[str, Floats]] = {start: {} for start in config.starts}
    if config.trees:
        for (start, name), rows in read_table(artifacts, "trees/root_solutions").groupby(
            ["start", "tree"], sort=False
        ):
            roots[start][name] = rows["value"].to_numpy()
        for tree in read_table(artifacts, "trees/summary").itertuples():
            seconds[tree.start, tree.tree] = tree.reduce_seconds + tree.solve_seconds

    jobs = [
        partial(validate_start, policy, forecast, *pair) for pair in zip(samples, roots.values(), strict=True)
    ]
    is_small = len(jobs) * paths * config.horizon.periods * policy.model.width < SMALL_PATH_STEPS
    by_start = dict(zip(config.starts, job.run_each(jobs, "starts", small=is_small), strict=True))
    seconds |= {(start, DETERMINISTIC): result.replanning_seconds for start, result in by_start.items()}

    output, summary = Output(), _summary(by_start, seconds)
    output.add_tables(
        "validation",
        **scenario_tables(config, models, samples),
        first_stage=_first_stage(policy.model, by_start),
        costs=_costs(by_start),
        summary=summary,
        comparison=_comparison(config, summary),
    )
    who = np.where(
        summary["protocol"] == CLOSED_LOOP,
        summary["method"] + " in closed loop",
        "hindsight after " + summary["method"],
    )
    counts = summary.groupby(who, sort=False)[["repaired_paths", "violated_paths"]].sum()
    output.warnings += physics_warnings(
        paths * len(by_start), counts["repaired_paths"].to_dict(), counts["violated_paths"].to_dict()
    )
    return output


def _first_stage(model: CompiledModel, by_start: Mapping[float, StartValidation]) -> pd.DataFrame:
    rows = [
        (start, method, label.asset, label.quantity, value)
        for start, result in by_start.items()
        for method, columns in result.first_columns.items()
        for label, value in _set_points(model, columns)
    ]
    return pd.DataFrame(rows, columns=["start", "method", "asset", "quantity", "power_kw"])


def _set_points(model: CompiledModel, columns: Floats) -> list[tuple[Label, float]]:
    readings = Schedule.settle(model, 0, columns[None, None], np.zeros((1, 1))).readings[0, 0]
    return [(model.layout.readings[at], readings[at]) for at in model.layout.set_points]


def _costs(by_start: Mapping[float, StartValidation]) -> pd.DataFrame:
    return pd.concat(
        pd.DataFrame(
            {
                "start": start,
                "method": method,
                "protocol": protocol,
                "path": range(len(v.costs)),
                "cost": v.costs,
            }
        )
        for start, result in by_start.items()
        for (protocol, method), v in result.verdicts.items()
    )


def _summary(
    by_start: Mapping[float, StartValidation], seconds: Mapping[tuple[float, str], float]
) -> pd.DataFrame:
    rows = []
    for start, result in by_start.items():
        for (protocol, method), verdict in result.verdicts.items():
            over_sddp = verdict.costs - result.verdicts[protocol, SDDP].costs
            over_floor = verdict.costs - result.floor_costs
            rows.append(
                {
                    "start": start,
                    "method": method,
                    "protocol": protocol,
                    "expected_cost": verdict.costs.mean(),
                    "halfwidth": halfwidth(verdict.costs),
                    "over_sddp": over_sddp.mean(),
                    "over_sddp_halfwidth": halfwidth(over_sddp),
                    "floor_cost": result.floor_costs.mean(),
                    "over_floor_halfwidth": halfwidth(over_floor),
                    "solve_seconds": seconds[start, method],
                    "repaired_paths": verdict.repaired_paths,
                    "violated_paths": verdict.violated_paths,
                }
            )
    return pd.DataFrame(rows)


def _comparison(config: Config, summary: pd.DataFrame) -> pd.DataFrame:
    """The mean over the starts, for the horizons in a month. The starts' paths are independent."""
    horizons = HOURS_A_MONTH / (config.horizon.periods * config.horizon.step_hours)

    def of_mean(halfwidths: pd.Series) -> float:
        return float(np.linalg.norm(halfwidths) / len(halfwidths))

    by_method = summary.groupby(["protocol", "method"], sort=False)
    table = horizons * by_method.agg(
        monthly_cost=("expected_cost", "mean"),
        halfwidth=("halfwidth", of_mean),
        over_sddp=("over_sddp", "mean"),
        over_sddp_halfwidth=("over_sddp_halfwidth", of_mean),
        floor_cost=("floor_cost", "mean"),
    )
    sddp_cost = (table["monthly_cost"] - table["over_sddp"]).abs().replace(0, np.nan)
    return table.assign(
        over_sddp_percent=100 * table["over_sddp"] / sddp_cost,
        over_sddp_percent_halfwidth=100 * table["over_sddp_halfwidth"] / sddp_cost,
        solve_seconds=by_method["solve_seconds"].sum(),
        violated_paths=by_method["violated_paths"].sum(),
    ).reset_index()
