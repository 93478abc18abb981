"""`backtest`, continuously: every method carries its levels through the whole window."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.clock import HOUR_S
from derscen.config import Config
from derscen.control.cuts import WindowPolicy, needs_training
from derscen.control.hindsight import best_schedule
from derscen.control.rule import Passive
from derscen.control.training import limit_warnings, train_window
from derscen.control.window import Stint
from derscen.data.records import Records
from derscen.errors import InputError
from derscen.model.periods import Periods
from derscen.parallel.workers import on_one_thread
from derscen.results.artifacts import Output
from derscen.results.job import Job
from derscen.schema.wording import counted, shown
from derscen.sddp.archive import to_arrays
from derscen.seeds import Stream, random_stream
from derscen.simulate import scoring as tables
from derscen.simulate.asset_worth import cost_when_held, flexible_groups, worth_table
from derscen.simulate.calibration import Rank, calibration_table, ranks
from derscen.simulate.cautions import backtest_warnings, miss_warnings
from derscen.simulate.planner import Fit, Planner
from derscen.simulate.scoring import BASELINES, HINDSIGHT, METHODS, PASSIVE, SDDP
from derscen.simulate.simulator import Settled, replay
from derscen.simulate.state import UsersOwn
from derscen.simulate.stored import (
    Strategy,
    config_digest,
    controller_of,
    data_digest,
    digest,
    from_arrays,
    window_digest,
)
from derscen.simulate.tuning import tune_replanners, tune_rule

WINDOWS_AT_ONCE = 32  # bounds the memory that windows and their cuts take
SMALL_PERIODS = 200  # for fewer, starting processes costs more than it saves
UNPROVEN_SHARE = 1e-4  # of the money that changes hands

Jobs = dict[str, Callable[[], Any]]  # by a name that says all that the result depends on within a run


def run(job: Job) -> Output:
    job.progress("reading the data")
    return on_one_thread(_Backtest(job, Planner(Records.load(job.config))).run)


@dataclass(eq=False)
class _Backtest:
    job: Job
    planner: Planner
    _parts: dict[str, list[Settled]] = field(default_factory=dict)
    _tunings: dict[Fit, dict[str, Strategy]] = field(default_factory=dict)
    _policies: dict[str, WindowPolicy] = field(default_factory=dict)  # of the latest windows, by digest
    _waiting: Jobs = field(default_factory=dict)  # SDDP's replay of the latest windows
    _window_rows: list[tuple[Any, ...]] = field(default_factory=list)
    _ranks: list[Rank] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, function in self.job.controllers.items():
            if not isinstance(name, str) or name in METHODS or not callable(function):
                raise InputError(
                    f"controllers: {shown(name)} needs a function, and a name other than "
                    f"{', '.join(METHODS)}."
                )
        self._config: Config = self.job.config
        self._clock = self.planner.records.backtest_clock()
        self._run_digest = digest([config_digest(self._config, whole=True), data_digest(self._config)])
        self._rng = random_stream(self._config.seed, Stream.VALIDATION)
        self._has_resumed = False

    def run(self) -> Output:
        records, clock = self.planner.records, self._clock
        windows = list(records.timeline.windows_over(clock))
        self.job.progress("fitting")
        fits = [self.planner.fit_for(first_s) for first_s, _ in windows]
        measured, gaps = records.measured(clock)
        whole = self.planner.periods(clock, None, measured[:, -1:])
        hindsight, unproven = self._tune_and_look_back(list(dict.fromkeys(fits)), whole, measured)
        for first in range(0, len(windows), WINDOWS_AT_ONCE):
            part = slice(first, first + WINDOWS_AT_ONCE)
            stints = [
                self.planner.stint(*window, clock.first_s, fit)
                for window, fit in zip(windows[part], fits[part], strict=True)
            ]
            self._replay(stints, fits[part], first, len(windows))

        # Assets are held to what `passive` did, so these jobs run beside SDDP's last replay.
        groups = flexible_groups(self._config.portfolio, whole.layout)
        passive = Settled.joined(self._parts[PASSIVE])
        holding: Jobs = {
            f"held-{number}": partial(cost_when_held, whole, measured, group.parts, passive)
            for number, group in enumerate(groups)
        }
        done = self._finish(self._waiting | holding, "summing up", clock.count)
        self._parts.setdefault(SDDP, []).extend(done[name] for name in self._waiting)
        settled = {method: Settled.joined(parts) for method, parts in self._parts.items()} | {
            HINDSIGHT: hindsight
        }
        settled = {
            method: settled[method] for method in (*METHODS[:-2], *self.job.controllers, *METHODS[-2:])
        }
        trainings = pd.DataFrame(self._window_rows, columns=tables.WINDOW_COLUMNS)
        output = Output(synthetic=records.loaded.synthetic)
        output.add_tables(
            "backtest",
            summary=tables.summary(whole, settled),
            schedule=tables.schedule(whole, settled),
            bill=tables.bill(whole, settled),
            asset_worth=worth_table(groups, [done[name] - hindsight.costs.sum() for name in holding]),
            windows=trainings.assign(time=pd.to_datetime(trainings["time"], unit="s", utc=True)),
            tuning=self._tuning_table(),
            calibration=calibration_table(self._ranks, clock.step_hours),
        )
        output.warnings += backtest_warnings(self.planner, whole, measured, gaps, list(self._tunings))
        output.warnings += limit_warnings(trainings["stop_reason"], trainings["gap_share"])
        output.warnings += miss_warnings(whole.layout, settled)
        if unproven > UNPROVEN_SHARE * np.abs(hindsight.bill).sum():
            output.warnings.append(
                "hindsight is the best real schedule found. A bound that lets the meter or a battery run "
                f"both ways at once leaves room for one that pays up to {unproven:,.4g} less."
            )
        return output

    def _tune_and_look_back(
        self, fits: Sequence[Fit], whole: Periods, measured: Floats
    ) -> tuple[Settled, float]:
        jobs: Jobs = {}
        for number, fit in enumerate(fits):
            self.job.progress(f"preparing to tune the baselines, {number + 1} of {len(fits)}")
            stints = self.planner.past_stints(fit)
            jobs[f"replanners-{number}"] = partial(tune_replanners, stints, fit.peaks_kw)
            jobs[f"rule-{number}"] = partial(tune_rule, stints, fit.peaks_kw)
        jobs[HINDSIGHT] = partial(_hindsight, whole, measured)
        done = self._finish(jobs, "tuning the baselines", sum(fit.past.count for fit in fits))
        for number, fit in enumerate(fits):
            self._tunings[fit] = dict(
                zip(BASELINES, (*done[f"replanners-{number}"], done[f"rule-{number}"]), strict=False)
            )
        return done[HINDSIGHT]

    def _replay(self, stints: list[Stint], fits: list[Fit], first: int, window_count: int) -> None:
        """The baselines replay some windows while SDDP trains for them, and replays the ones before."""
        config, digests = self._config, [window_digest(stint.window) for stint in stints]
        jobs, names = dict(self._waiting), dict(zip([SDDP], self._waiting, strict=False))
        for method in BASELINES:
            strategies, levels = (
                [self._tunings[fit].get(method) for fit in fits],
                self._levels(method, stints),
            )
            # A hedge that does not pay leaves `hedged` the same as `deterministic`, and so the same job.
            names[method] = f"replay-{first}-{digest([strategies, levels])}"
            jobs[names[method]] = partial(_replayed, stints, strategies, levels)
        # A clock change can make a window last an hour longer than the others that equal it.
        kept = self._clock.periods_in(self.planner.records.timeline.replan_s / HOUR_S + 1)
        for name, stint in zip(digests, stints, strict=True):
            if name not in self._policies and needs_training(stint.window):
                jobs[name] = partial(train_window, stint.window, config.sddp, config.seed, kept)
        doing = f"windows {first + 1} to {first + len(stints)} of {window_count}"
        done = self._finish(jobs, doing, self._clock.count)
        for method, name in names.items():
            self._parts.setdefault(method, []).append(done[name])

        self._policies = {name: (self._policies | done).get(name, WindowPolicy.exact()) for name in digests}
        policies = [self._policies[name] for name in digests]
        self._waiting = {f"{SDDP}-{first}": partial(_replayed, stints, policies, self._levels(SDDP, stints))}
        for name, function in self.job.controllers.items():
            own = [partial(UsersOwn, name, function)] * len(stints)
            settled = replay(stints, own, self._levels(name, stints))
            self._parts.setdefault(name, []).append(settled)
        for stint, fit, policy in zip(stints, fits, policies, strict=True):
            self._ranks += ranks(stint, self.planner.records, self._rng)
            trained = policy.stop_reason, policy.iterations, policy.gap_share
            self._window_rows.append((stint.window.periods.clock.first_s, fit.models.description, *trained))

    def _levels(self, method: str, stints: list[Stint]) -> Floats:
        parts = self._parts.get(method)
        return parts[-1].levels[-1] if parts else stints[0].window.periods.layout.initial_levels

    def _finish(self, jobs: Mapping[str, Callable[[], Any]], doing: str, periods: int) -> dict[str, Any]:
        """Each result is saved as it comes, so that a run that is killed carries on from there."""
        scratch, done = self.job.scratch, {}
        for name in jobs:
            saved = scratch.load(f"backtest/{self._run_digest}-{name}.npz")
            if saved and (result := from_arrays(saved)) is not None:
                done[name] = result
        if done and not self._has_resumed:
            self._has_resumed = True
            self.job.note("carrying on from the progress of an earlier run")
        waiting = [name for name in jobs if name not in done]
        self.job.progress(doing)
        for position, result in self.job.workers.as_finished(
            [jobs[name] for name in waiting], small=periods < SMALL_PERIODS
        ):
            done[waiting[position]] = result
            scratch.save(f"backtest/{self._run_digest}-{waiting[position]}.npz", to_arrays(result))
            self.job.progress(f"{doing}: {len(done)} of {counted(len(jobs), 'job')} done")
        return done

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


def _replayed(stints: Sequence[Stint], strategies: Sequence[Strategy | None], levels: Floats) -> Settled:
    return replay(
        stints, [Passive if each is None else partial(controller_of, each) for each in strategies], levels
    )


def _hindsight(whole: Periods, measured: Floats) -> tuple[Settled, float]:
    columns, unproven = best_schedule(whole, measured)
    return Settled.of(whole, 0, columns, measured[:, -1]), unproven
