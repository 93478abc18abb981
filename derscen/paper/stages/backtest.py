"""`backtest`: fit on the history, then replay a later window with every method."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import partial

import numpy as np
import pandas as pd

from derscen.arrays import total_halfwidth
from derscen.config import Config, GivenPrice
from derscen.data.loading import PRICE_HISTORY
from derscen.model.compiled import PortfolioModel
from derscen.model.control import Schedules
from derscen.model.totals import energy_totals
from derscen.paper.episodes import EpisodeGroup, Records
from derscen.paper.evaluation.baselines import Hedge, Replanner
from derscen.paper.evaluation.replay import METHODS, replay_all
from derscen.paper.evaluation.tuning import can_hedge, trial_episodes, tune_hedge
from derscen.paper.policy.improve import train_portfolio
from derscen.paper.policy.train import PortfolioProblem, training_settings
from derscen.paper.portfolio import portfolio_model
from derscen.paper.stages.fit_wind import diagnostics_table, fit
from derscen.paper.stages.train_sddp import limit_warnings
from derscen.paper.tables import long_table, schedule_warnings
from derscen.paper.uncertainty.fit import FitReport, given_models
from derscen.parallel import Workers
from derscen.results.artifacts import Output
from derscen.results.freshness import training_needs_fit
from derscen.results.job import Job
from derscen.seeds import Stream, random_stream


@dataclass(frozen=True, eq=False)
class Replayed:
    model: PortfolioModel
    schedules: list[Schedules]  # for each of METHODS
    stop_reason: str
    hedge: Hedge
    trial_count: int  # of the episodes that it was tuned on


def run(job: Job) -> Output:
    config = job.config
    records = Records.load(config)
    models, report, output = given_models(config), FitReport(), Output()
    market = None
    if training_needs_fit(config):
        models, report, output = fit(job, with_reference=False)
        output.warnings += records.overlap_warnings(job.data.histories)
        if PRICE_HISTORY in job.data.histories.series:
            market = job.data.histories.series[PRICE_HISTORY].values
    groups = records.groups(models)
    if len(groups) == 1:
        job.progress(f"training one policy, and replaying {len(groups[0].numbers)} episodes")
        results = [replay(config, groups[0], market, job.workers)]
    else:
        results = job.run_each(
            [partial(replay, config, group, market, Workers()) for group in groups], "policies"
        )

    schedule = pd.concat(_schedule(records, *pair) for pair in zip(groups, results, strict=True))
    schedule = schedule.sort_values(["episode", "period"], kind="stable")
    episodes = schedule[schedule["quantity"] == "cost"].groupby(
        ["episode", "method"], sort=False, as_index=False
    )
    episodes = episodes.agg(time=("time", "first"), cost=("value", "sum"))
    by_method = list(zip(*(result.schedules for result in results), strict=True))
    violated = [sum(each.violated_paths for each in schedules) for schedules in by_method]
    summary = (
        _summary(episodes)
        .assign(violated_episodes=violated, skipped_episodes=records.skipped_count, policies=len(groups))
        .join(_energy_totals(results[0].model, by_method))
    )
    output.add_tables(
        "backtest",
        summary=summary,
        episodes=episodes,
        schedule=schedule,
        hedges=_hedges(groups, results),
        diagnostics=diagnostics_table(report),
    )

    output.synthetic |= records.loaded.synthetic
    output.warnings += records.warnings
    if isinstance(config.uncertainty.price, GivenPrice):
        output.warnings.append(
            "A given price model has no record, so the episodes are settled at the grid's own prices."
        )
    for reason in dict.fromkeys(result.stop_reason for result in results):
        output.warnings += limit_warnings(reason)
    output.warnings += schedule_warnings(dict(zip(METHODS, by_method, strict=True)), "episodes")
    return output


def replay(config: Config, group: EpisodeGroup, market: pd.Series | None, workers: Workers) -> Replayed:
    """Trains just as `train-sddp` would for the group's horizon, so `decide` gives the same set-points.

    `market` holds the prices of the fit window, if a model was fitted to them.
    """
    outlook = group.outlook
    posed = PortfolioProblem.of(config, portfolio_model(config, outlook, group.profiles), outlook)
    trained = train_portfolio(posed, training_settings(config), workers)
    forecast, hedge, trial_count = outlook.process(outlook.models.forecast), Hedge(), 0
    if can_hedge(posed.model):
        rng = random_stream(config.seed, Stream.HEDGE_TRIALS)
        trials = trial_episodes(outlook, market, is_fitted=training_needs_fit(config), rng=rng)
        hedge, trial_count = tune_hedge(Replanner(posed.model, forecast, outlook.prices), trials), len(trials)
    schedules = replay_all(trained.policy, forecast, hedge, group.recorded, workers)
    return Replayed(posed.model, schedules, trained.stop_reason, hedge, trial_count)


def _hedges(groups: Sequence[EpisodeGroup], results: Sequence[Replayed]) -> pd.DataFrame:
    rows = [
        {"episode": number + 1, **asdict(result.hedge), "trial_episodes": result.trial_count}
        for group, result in zip(groups, results, strict=True)
        for number in group.numbers
    ]
    return pd.DataFrame(rows).sort_values("episode")


def _energy_totals(model: PortfolioModel, by_method: Sequence[Sequence[Schedules]]) -> pd.DataFrame:
    usable_kwh = np.diff(model.battery_ranges_kwh, axis=0).sum()
    readings = (np.concatenate([each.readings for each in schedules]) for schedules in by_method)
    return pd.DataFrame(
        energy_totals(model.readings, model.step_hours * each, usable_kwh) for each in readings
    )


def _schedule(records: Records, group: EpisodeGroup, result: Replayed) -> pd.DataFrame:
    model, periods = result.model, range(len(result.model.periods))
    prices = group.recorded.price_offsets + [model.import_price(period) for period in periods]
    labels = [*model.readings, ("import_price", ""), ("violation_kwh", ""), ("cost", "")]
    values = [
        np.dstack([each.readings, prices, each.violations_kwh, each.costs]) for each in result.schedules
    ]
    table = long_table(
        {
            "method": METHODS,
            "episode": group.numbers + 1,
            "period": [period + 1 for period in periods],
            "label": range(len(labels)),
        },
        step=records.steps(group.numbers)[:, :, None],
        value=values,
    )
    quantities, assets = np.array(labels, dtype=object)[table.pop("label")].T
    table = table.assign(time=records.times[table.pop("step")], quantity=quantities, asset=assets)
    return table[["method", "episode", "period", "time", "quantity", "asset", "value"]]


def _summary(episodes: pd.DataFrame) -> pd.DataFrame:
    costs = episodes.pivot(index="episode", columns="method", values="cost")
    possible = (costs["passive"] - costs["hindsight"]).to_numpy()
    has_room = possible.sum() > 1e-9 * costs["passive"].abs().sum()
    rows = []
    for method in METHODS:
        saving, over_sddp = (
            (costs["passive"] - costs[method]).to_numpy(),
            (costs[method] - costs["sddp"]).to_numpy(),
        )
        score = saving.sum() / possible.sum() if has_room else np.nan
        rows.append(
            {
                "method": method,
                "cost": costs[method].sum(),
                "episodes": len(costs),
                "score": score,
                # The interval of a ratio, to first order.
                "score_halfwidth": total_halfwidth(saving - score * possible) / possible.sum()
                if has_room
                else np.nan,
                "saving": saving.sum(),
                "saving_halfwidth": total_halfwidth(saving),
                "over_sddp": over_sddp.sum(),
                "over_sddp_halfwidth": total_halfwidth(over_sddp),
            }
        )
    return pd.DataFrame(rows)
