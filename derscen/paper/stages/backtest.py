"""`backtest`: fit on the history, then replay a later window with every method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from derscen.config import Config, GivenPrice
from derscen.control.methods import DETERMINISTIC, HEDGED, HINDSIGHT, PASSIVE, SDDP, in_order
from derscen.control.own import own_controllers
from derscen.control.predictive import NO_HEDGE, Hedge, ModelPredictive
from derscen.control.protocol import Controller
from derscen.control.rule import Passive
from derscen.control.window import Window
from derscen.data.loading import PRICE_HISTORY
from derscen.paper.episodes import EpisodeGroup, RecordedEpisodes
from derscen.paper.evaluation.tuning import trial_episodes, tune_hedge
from derscen.paper.policy.improve import train_portfolio
from derscen.paper.policy.policy import StudyPolicy
from derscen.paper.policy.train import PortfolioProblem, training_settings
from derscen.paper.portfolio import portfolio_model
from derscen.paper.stages.fit_wind import diagnostics_table, fit
from derscen.paper.stages.train_sddp import limit_warnings
from derscen.paper.tables import schedule_warnings
from derscen.paper.uncertainty.fit import FitReport, given_models
from derscen.parallel import Workers
from derscen.results.artifacts import Output
from derscen.results.freshness import training_needs_fit
from derscen.results.job import Job
from derscen.seeds import Stream, random_stream
from derscen.simulate.accounts import Accounts
from derscen.simulate.schedule import Schedule
from derscen.simulate.scoring import bill_table, schedule_table, summary_table
from derscen.simulate.simulator import MakeController, Segment, replay, simulate, with_hindsight

SMALL_PERIODS = 1000  # for fewer, starting processes costs more than it saves


@dataclass(frozen=True, eq=False)
class ReplayedGroup:
    window: Window  # with the forecast that the planners follow
    schedules: dict[str, Schedule]  # by method, with a path for each episode
    training_warnings: list[str]
    hedge: Hedge
    trial_count: int  # of the episodes that it was tuned on


def run(job: Job) -> Output:
    config = job.config
    own, records = own_controllers(job.controllers), RecordedEpisodes.load(config)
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
        results = [_replay_group(config, groups[0], market, job.workers)]
    else:
        results = job.run_each(
            [partial(_replay_group, config, group, market, Workers()) for group in groups], "policies"
        )

    replayed = [
        result.schedules
        | {name: _replay_own(records, group, result.window, name, each) for name, each in own.items()}
        for group, result in zip(groups, results, strict=True)
    ]
    by_method = {
        method: Schedule.joined([each[method] for each in replayed], paths=True)
        for method in in_order(own)
        if method in replayed[0]
    }
    tables = _tables(records, groups, results[0].window, by_method)
    output.add_tables(
        "backtest", **tables, hedges=_hedges(groups, results), diagnostics=diagnostics_table(report)
    )

    output.synthetic |= records.loaded.synthetic
    output.warnings += records.warnings
    if isinstance(config.uncertainty.price, GivenPrice):
        output.warnings.append(
            "uncertainty.price gives a price model but no price history to replay, so the episodes' bills "
            "use the prices in portfolio.grid."
        )
    output.warnings += dict.fromkeys(warning for result in results for warning in result.training_warnings)
    output.warnings += schedule_warnings({method: [each] for method, each in by_method.items()}, "episodes")
    return output


def _replay_group(
    config: Config, group: EpisodeGroup, market: pd.Series | None, workers: Workers
) -> ReplayedGroup:
    """Trains just as `train-sddp` would for the group's horizon, so `decide` gives the same set-points.

    `market` holds the prices of the fit window, if a model was fitted to them.
    """
    placed = group.placed
    posed = PortfolioProblem.of(config, portfolio_model(config, placed, group.profiles), placed)
    assert config.backtest is not None
    runs = config.backtest.runs
    trained = train_portfolio(posed, training_settings(config), workers) if runs(SDDP) else None
    window, layout = Window(posed.model, placed.point_forecast()), posed.model.layout
    hedge, trial_count = NO_HEDGE, 0
    # A hedge holds energy back against a power's forecast error.
    if layout.states and layout.uncertain and runs(HEDGED):
        rng = random_stream(config.seed, Stream.HEDGE_TRIALS)
        trials = trial_episodes(placed, market, is_fitted=training_needs_fit(config), rng=rng)
        hedge, trial_count = tune_hedge(Segment(window, trials)), len(trials)

    # Every solve is independent, so that no episode can affect another.
    controllers: dict[str, MakeController] = {
        **({SDDP: partial(_live_controller, trained.policy)} if trained else {}),
        DETERMINISTIC: partial(ModelPredictive, independent=True),
        **({HEDGED: partial(ModelPredictive, hedge=hedge, independent=True)} if hedge != NO_HEDGE else {}),
        PASSIVE: Passive,
    }
    segment = Segment(window, group.recorded)
    jobs = {
        name: partial(replay, [segment], [make], segment.initial_levels) for name, make in controllers.items()
    }
    jobs[HINDSIGHT] = partial(with_hindsight, posed.model, group.recorded, independent=True)
    hedged_job = HEDGED if HEDGED in jobs else DETERMINISTIC
    jobs = {name: job for name, job in jobs.items() if runs(name) or (name == hedged_job and runs(HEDGED))}
    done = workers.run(list(jobs.values()), small=group.recorded.price_offsets.size < SMALL_PERIODS)
    schedules = dict(zip(jobs, done, strict=True))
    schedules = {
        name: schedules[hedged_job if name == HEDGED else name] for name in filter(runs, (*jobs, HEDGED))
    }
    return ReplayedGroup(window, schedules, limit_warnings(trained) if trained else [], hedge, trial_count)


def _live_controller(policy: StudyPolicy, _: Window) -> Controller:
    """The policy brings its own window, whose forecast is the model that it was trained on."""
    return policy.controller(is_live=True)


def _replay_own(
    records: RecordedEpisodes, group: EpisodeGroup, window: Window, name: str, controller: Controller
) -> Schedule:
    """A user's controller meets the episodes one by one, each at its own time."""
    schedules = []
    for path, first in enumerate(records.times[records.steps(group.numbers)[:, 0]]):
        model = replace(window.model, clock=replace(window.model.clock, first_s=int(first.timestamp())))
        segment = Segment(replace(window, model=model), group.recorded.take(slice(path, path + 1)))
        schedules.append(simulate(segment, controller, name=name))
    return Schedule.joined(schedules, paths=True)


def _hedges(groups: Sequence[EpisodeGroup], results: Sequence[ReplayedGroup]) -> pd.DataFrame:
    rows = [
        (number + 1, result.hedge.margin, result.hedge.flat_margin, result.hedge.reserve, result.trial_count)
        for group, result in zip(groups, results, strict=True)
        for number in group.numbers
    ]
    return pd.DataFrame(
        sorted(rows), columns=["episode", "margin", "flat_margin", "reserve", "trial_episodes"]
    )


def _tables(
    records: RecordedEpisodes,
    groups: Sequence[EpisodeGroup],
    window: Window,
    by_method: Mapping[str, Schedule],
) -> dict[str, pd.DataFrame]:
    """Score the episodes end to end. The schedules have a path for each episode of each group in turn."""
    model, numbers = window.model, np.concatenate([group.numbers for group in groups])
    schedules = {method: each.end_to_end(np.argsort(numbers)) for method, each in by_method.items()}
    steps = records.steps(np.sort(numbers)).ravel()
    blocks = np.arange(len(numbers)).repeat(len(model))
    periods = pd.DataFrame(
        {
            "episode": np.sort(numbers)[blocks] + 1,
            "period": np.tile(np.arange(len(model)) + 1, len(numbers)),
            "time": records.times[steps],
        }
    )
    schedule = schedule_table(model.layout, schedules, periods).sort_values(
        ["episode", "period"], kind="stable"
    )
    costs = schedule[schedule["quantity"] == "cost"].groupby(
        ["episode", "method"], sort=False, as_index=False
    )
    months = model.clock.over(records.times).months[steps]
    return {
        "summary": summary_table(Accounts.of(model, schedules), blocks, "episode").assign(
            episodes=len(numbers),
            violated_episodes=[each.violated_paths for each in by_method.values()],
            skipped_episodes=records.skipped_count,
            policies=len(groups),
        ),
        "episodes": costs.agg(time=("time", "first"), cost=("value", "sum")),
        "schedule": schedule,
        "bill": bill_table(model.layout, schedules, months),
    }
