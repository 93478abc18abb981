"""Replay one site continuously: every method carries its levels through the whole backtest."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import HOUR_S, iso
from derscen.config import Config
from derscen.control.hindsight import best_schedule
from derscen.control.methods import BASELINES, DETERMINISTIC, HEDGED, HINDSIGHT, PASSIVE, RULE, SDDP, in_order
from derscen.control.own import own_controllers
from derscen.control.policy import CUTS, ONE_PLAN, RECURSION, RecursionPolicy, WindowPolicy, solver_for
from derscen.control.rule import Passive
from derscen.control.training import train_window, window_limit_warnings
from derscen.data.records import Records
from derscen.data.scenarios import Scenarios
from derscen.model.compiled import CompiledModel
from derscen.model.terminal import Shortfalls
from derscen.parallel.workers import on_one_thread
from derscen.results.job import Job
from derscen.schema.wording import counted, rounded
from derscen.sddp.archive import to_arrays
from derscen.seeds import Stream, random_stream
from derscen.simulate.accounts import Accounts, in_money, like_for_like_cost
from derscen.simulate.asset_worth import cost_when_held, flexible_groups, worth_table
from derscen.simulate.calibration import Rank, calibration_table, ranks
from derscen.simulate.cautions import (
    backtest_warnings,
    missed_level_warnings,
    reserve_warnings,
    shed_warnings,
)
from derscen.simulate.planner import NEVER_S, Planner, Refit
from derscen.simulate.schedule import Schedule
from derscen.simulate.simulator import Segment, replay, simulate
from derscen.simulate.stored import Strategy, config_digest, data_digest, digest, from_arrays, window_digest
from derscen.simulate.tuning import tune_planners, tune_rule

logger = logging.getLogger(__name__)

WINDOW_COLUMNS = ["time", "model", "stop_reason", "iterations", "gap_share", "solver"]
LIKE_FOR_LIKE = "hindsight-like-for-like"
WINDOWS_AT_ONCE = 32  # bounds the memory that windows and their cuts take
SMALL_PERIODS = 200  # for fewer, starting processes costs more than it saves
UNPROVEN_SHARE = 1e-4  # of the money that changes hands

Policy = WindowPolicy | RecursionPolicy
Jobs = dict[str, Callable[[], Any]]  # by a name that says all that the result depends on within a run


class Plan(NamedTuple):
    segment: Segment
    strategies: dict[str, Strategy | None]  # by method


class Replayed(NamedTuple):
    model: CompiledModel  # of the whole backtest
    schedules: dict[str, Schedule]
    accounts: Accounts
    warnings: list[str]
    diagnostics: dict[str, pd.DataFrame]
    plans: list[Plan]  # those that were in force at the times that were asked for


def replay_site(
    job: Job, records: Records, *, with_diagnostics: bool = False, plans_at_s: Ints | None = None
) -> Replayed:
    """Diagnostics are the tables on tuning, training, the forecasts' calibration and each asset's worth."""
    times_s = np.zeros(0, dtype=int) if plans_at_s is None else plans_at_s
    return on_one_thread(_Replay(job, Planner(records, job.forecasters), with_diagnostics, times_s).run)


@dataclass(eq=False)
class _Replay:
    """One run. Its work is split into named jobs, so that it can go on any workers, and resume."""

    job: Job
    planner: Planner
    with_diagnostics: bool
    plans_at_s: Ints
    _plans: list[Plan] = field(default_factory=list)
    _parts: dict[str, list[Schedule]] = field(default_factory=dict)
    _tunings: dict[Refit, dict[str, Strategy]] = field(default_factory=dict)
    _policies: dict[str, Policy] = field(default_factory=dict)  # of the latest windows, by digest
    _waiting: Jobs = field(default_factory=dict)  # SDDP's replay of the latest windows
    _window_rows: list[tuple[Any, ...]] = field(default_factory=list)
    _ranks: list[Rank] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._own = own_controllers(self.job.controllers)
        # A user's forecaster may say something else in another run, so no progress is saved under one.
        self._saves_progress = self.job.scratch.keeps_files and not self.job.forecasters
        self._config: Config = self.job.config
        self._clock = self.planner.records.backtest_clock()
        self._rng = random_stream(self._config.seed, Stream.VALIDATION)
        self._has_resumed = False

    def run(self) -> Replayed:
        records, clock = self.planner.records, self._clock
        windows = list(records.timeline.windows_over(clock))
        self.job.progress("fitting")
        fits = [self.planner.fit_for(first_s) for first_s, _ in windows]
        happened = records.happened(clock)
        whole = self.planner.model(clock, happened.price_offsets.T, None, NEVER_S)
        end_cost = in_money(
            self.planner.energy_value_at(clock.end_s, fits[-1]), whole, happened.price_offsets[0]
        )
        looking_back: Jobs = {
            HINDSIGHT: partial(_hindsight, whole, happened, None),
            LIKE_FOR_LIKE: partial(_hindsight, whole, happened, end_cost),
        }
        tuning = self._tuning_jobs(distinct_fits := list(dict.fromkeys(fits)))
        done = self._finish(
            tuning | (looking_back if self._runs(HINDSIGHT) else {}),
            "tuning the baselines" if tuning else "solving with perfect foresight",
            sum(fit.past.count for fit in distinct_fits),
        )
        self._keep_tunings(distinct_fits, done)
        for first in range(0, len(windows), WINDOWS_AT_ONCE):
            part = slice(first, first + WINDOWS_AT_ONCE)
            segments = [
                self.planner.segment(*window, clock.first_s, fit)
                for window, fit in zip(windows[part], fits[part], strict=True)
            ]
            self._replay(segments, fits[part], first, len(windows))

        # Assets are held to what `passive` did, so these jobs run beside SDDP's last replay.
        values_assets = self.with_diagnostics and self._runs(HINDSIGHT)
        groups = flexible_groups(self._config.portfolio, whole.layout) if values_assets else []
        passive = Schedule.joined(self._parts[PASSIVE])
        holding: Jobs = {
            f"held-{number}": partial(cost_when_held, whole, happened, group.parts, passive, end_cost)
            for number, group in enumerate(groups)
        }
        done |= self._finish(self._waiting | holding, "summing up", clock.count)
        for name in self._waiting:
            self._parts.setdefault(SDDP, []).append(done[name])
        replayed = {method: Schedule.joined(parts) for method, parts in self._parts.items()}
        least, warnings, tables = np.nan, [], {}
        if self._runs(HINDSIGHT):
            replayed[HINDSIGHT], unproven = done[HINDSIGHT]
            least = min(like_for_like_cost(done[name][0], end_cost) for name in looking_back)
            warnings += _unproven_warnings(replayed[HINDSIGHT], unproven)
        schedules = {method: replayed[method] for method in in_order(self._own) if method in replayed}
        warnings += backtest_warnings(self.planner, whole, happened, distinct_fits)
        warnings += missed_level_warnings(whole.layout, schedules) + shed_warnings(whole, schedules)
        warnings += reserve_warnings(whole, schedules)
        trainings = pd.DataFrame(self._window_rows, columns=WINDOW_COLUMNS)
        if self._runs(SDDP):
            warnings += window_limit_warnings(trainings["stop_reason"], trainings["gap_share"])
        if values_assets:
            tables["asset_worth"] = worth_table(groups, [done[name] - least for name in holding])
        if self.with_diagnostics:
            tables["tuning"] = self._tuning_table()
        if self.with_diagnostics and self._runs(SDDP):
            tables["windows"] = trainings.assign(time=pd.to_datetime(trainings["time"], unit="s", utc=True))
            tables["calibration"] = calibration_table(self._ranks, clock.step_hours)
        accounts = Accounts.of(whole, schedules, end_cost, least)
        return Replayed(whole, schedules, accounts, warnings, tables, self._plans)

    def _runs(self, method: str) -> bool:
        assert self._config.backtest is not None
        return self._config.backtest.runs(method)

    def _tuning_jobs(self, fits: Sequence[Refit]) -> Jobs:
        jobs: Jobs = {}
        replans = self._runs(DETERMINISTIC) or self._runs(HEDGED)
        for number, fit in enumerate(fits if replans or self._runs(RULE) else ()):
            self.job.progress(f"preparing to tune the baselines, {number + 1} of {len(fits)}")
            segments = self.planner.past_segments(fit)
            if replans:
                jobs[f"replanners-{number}"] = partial(
                    tune_planners, segments, fit.peaks_kw, with_hedges=self._runs(HEDGED)
                )
            if self._runs(RULE):
                jobs[f"rule-{number}"] = partial(tune_rule, segments, fit.peaks_kw)
        return jobs

    def _keep_tunings(self, fits: Sequence[Refit], done: Mapping[str, Any]) -> None:
        for number, fit in enumerate(fits):
            plain, hedged = done.get(f"replanners-{number}", (None, None))
            tuned = {DETERMINISTIC: plain, HEDGED: hedged, RULE: done.get(f"rule-{number}")}
            self._tunings[fit] = {method: each for method, each in tuned.items() if self._runs(method)}

    def _replay(self, segments: list[Segment], fits: list[Refit], first: int, window_count: int) -> None:
        """The baselines replay some windows while SDDP trains for them, and replays the ones before."""
        config = self._config
        jobs, names = dict(self._waiting), dict(zip([SDDP], self._waiting, strict=False))
        for method in filter(self._runs, BASELINES):
            strategies = [self._tunings[fit].get(method) for fit in fits]
            levels = self._levels(method, segments)
            # A hedge that does not pay leaves `hedged` the same as `deterministic`, and so the same job.
            names[method] = f"replay-{first}-{digest([strategies, levels])}"
            jobs[names[method]] = partial(_replayed, segments, strategies, levels)
        # A clock change can make a window last an hour longer than the others that equal it.
        kept = self._clock.periods_in(self.planner.records.timeline.replan_s / HOUR_S + 1)
        solvers = [solver_for(each.window, config.sddp) for each in segments if self._runs(SDDP)]
        keys = [
            window_digest(segment.window) if solver == CUTS else solver
            for segment, solver in zip(segments, solvers, strict=False)
        ]
        known: dict[str, Policy] = {
            ONE_PLAN: WindowPolicy(),
            RECURSION: RecursionPolicy(kept),
            **self._policies,
        }
        for key, segment in zip(keys, segments, strict=False):
            if key not in known:
                jobs[key] = partial(train_window, segment.window, config.sddp, config.seed, kept)
        doing = f"windows {first + 1} to {first + len(segments)} of {window_count}"
        done = self._finish(jobs, doing, self._clock.count)
        for method, name in names.items():
            self._parts.setdefault(method, []).append(done[name])
        for name, controller in self._own.items():
            for segment in segments:
                schedule = simulate(segment, controller, self._levels(name, segments), name)
                self._parts.setdefault(name, []).append(schedule)
        self._policies = {key: (known | done)[key] for key in keys}
        policies = [self._policies[key] for key in keys]
        for at, segment in enumerate(segments):
            if np.isin(segment.window.model.clock.starts_s[segment.periods], self.plans_at_s).any():
                own = {SDDP: policies[at]} if policies else {}
                self._plans.append(Plan(segment, {**self._tunings[fits[at]], **own}))
        if not self._runs(SDDP):
            return

        self._waiting = {
            f"{SDDP}-{first}": partial(_replayed, segments, policies, self._levels(SDDP, segments))
        }
        for segment, fit, policy, solver in zip(segments, fits, policies, solvers, strict=True):
            if self.with_diagnostics:
                self._ranks += ranks(segment, self.planner.records, self._rng)
            trained = policy if isinstance(policy, WindowPolicy) else WindowPolicy()
            ending = trained.stop_reason, trained.iterations, trained.gap_share
            first_s = segment.window.model.clock.first_s
            logger.debug("window from %s: %s after %d iterations, with a gap of %.4f", iso(first_s), *ending)
            self._window_rows.append((first_s, fit.models.description, *ending, solver))

    def _levels(self, method: str, segments: list[Segment]) -> Floats:
        parts = self._parts.get(method)
        return parts[-1].levels[:, -1] if parts else segments[0].initial_levels

    def _finish(self, jobs: Mapping[str, Callable[[], Any]], doing: str, periods: int) -> dict[str, Any]:
        """Each result is saved as it comes, so that a run that is killed carries on from there."""
        scratch, done = self.job.scratch, {}
        for name in jobs if self._saves_progress else ():
            saved = scratch.load(f"backtest/{self._run_digest}-{name}.npz")
            if saved and (result := from_arrays(saved)) is not None:
                done[name] = result
        if done and not self._has_resumed:
            self._has_resumed = True
            logger.info("carrying on from the progress of an earlier run")
        waiting = [name for name in jobs if name not in done]
        self.job.progress(doing)
        for position, result in self.job.workers.as_finished(
            [jobs[name] for name in waiting], small=periods < SMALL_PERIODS
        ):
            done[waiting[position]] = result
            if self._saves_progress:
                scratch.save(f"backtest/{self._run_digest}-{waiting[position]}.npz", to_arrays(result))
            self.job.progress(f"{doing}: {len(done)} of {counted(len(jobs), 'job')} done")
        return done

    @cached_property
    def _run_digest(self) -> str:
        return digest([config_digest(self._config, whole=True), data_digest(self._config)])

    def _tuning_table(self) -> pd.DataFrame:
        rows = [
            (fit.past.first_s, fit.past.end_s, method, setting, float(value))
            for fit, strategies in self._tunings.items()
            for method, strategy in strategies.items()
            for setting, value in asdict(strategy).items()
        ]
        table = pd.DataFrame(rows, columns=["tuned_from", "tuned_to", "method", "setting", "value"])
        return table.assign(
            **{key: pd.to_datetime(table[key], unit="s", utc=True) for key in ("tuned_from", "tuned_to")}
        )


def _replayed(segments: Sequence[Segment], strategies: Sequence[Strategy | None], levels: Floats) -> Schedule:
    return replay(segments, [Passive if each is None else each.controller for each in strategies], levels)


def _hindsight(
    whole: CompiledModel, happened: Scenarios, end_cost: Shortfalls | None
) -> tuple[Schedule, float]:
    columns, unproven = best_schedule(whole, happened, end_cost)
    return Schedule.settle(whole, 0, columns[None], happened.price_offsets), unproven


def _unproven_warnings(hindsight: Schedule, unproven: float) -> list[str]:
    if unproven <= UNPROVEN_SHARE * np.abs(hindsight.bill).sum():
        return []
    return [
        "hindsight is the best feasible schedule that was found, but it is not proven optimal. The true "
        f"perfect-foresight cost may be up to {rounded(unproven)} lower. That bound comes from a relaxation "
        "that lets the site import and export, or a battery charge and discharge, at the same time."
    ]
