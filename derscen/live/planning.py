"""Make the plan that a live site needs, just as a backtest would."""

import time
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from derscen.clock import iso
from derscen.config import Config
from derscen.control.methods import HEDGED, OWN, RULE, SDDP
from derscen.control.policy import RECURSION, RecursionPolicy, WindowPolicy, solver_for
from derscen.control.recursion import future_costs
from derscen.control.rule import Thresholds
from derscen.control.training import train_window, window_limit_warnings
from derscen.control.window import Window
from derscen.data.loading import Loaded
from derscen.data.records import Records
from derscen.data.series_record import Record
from derscen.errors import InputError
from derscen.forecast.fitting import persistence_models
from derscen.forecast.forecasters import Forecaster
from derscen.live.changes import marks_of
from derscen.live.plans import LivePlan
from derscen.model.conformance import kind_warnings
from derscen.parallel.workers import on_one_thread
from derscen.series.files import keep_tables
from derscen.simulate.planner import Planner, Refit
from derscen.simulate.stored import Strategy, digest, window_digest
from derscen.simulate.tuning import tune_planners, tune_rule


class LivePlanner:
    def __init__(self, config: Config, controller: str, forecasters: Mapping[str, Forecaster]) -> None:
        # The data is marked before it is read, so that a change in between is noticed later.
        self.marks, self._config, self._controller = marks_of(config), config, controller
        self._planner = Planner(Records.load(config), forecasters)
        self._kind_warnings = kind_warnings(config.portfolio.own_kinds)

    def plan(self, time_s: int, last: LivePlan | None) -> LivePlan:
        return on_one_thread(lambda: self._plan(time_s, last))

    def _plan(self, time_s: int, last: LivePlan | None) -> LivePlan:
        planner, records = self._planner, self._planner.records
        first_s, next_plan_s = records.timeline.window_around(time_s)
        fit = planner.fit_for(first_s)
        window = planner.window(first_s, fit)
        strategy, basis = self._strategy(window, fit, last)
        warnings = [
            *self._kind_warnings,
            *records.warnings,
            *fit.models.warnings,
            *self._staleness(first_s, time_s, next_plan_s),
        ]
        if isinstance(strategy, WindowPolicy):
            warnings += window_limit_warnings([strategy.stop_reason], [strategy.gap_share])
        if records.loaded.synthetic:
            warnings.append("The plan is based on synthetic data.")
        return LivePlan(
            window=window,
            controller=self._controller,
            strategy=strategy,
            strategy_digest=basis,
            next_plan_s=next_plan_s,
            made_s=time.time(),
            marks=self.marks,
            model=fit.models.description,
            warnings=tuple(warnings),
            profiles=tuple(
                (each.key, each.filled(window.model.clock, first_s)[0]) for each in records.profiles
            ),
            ends_s=tuple((key, self._end_s(record, next_plan_s)) for key, record in records.by_key.items()),
        )

    def _strategy(self, window: Window, fit: Refit, last: LivePlan | None) -> tuple[Strategy, str]:
        """Train or tune the controller, and hash what that rests on, which a growing file may not change."""
        controller, config = self._controller, self._config
        if controller == OWN:
            return Thresholds(), ""  # a user's own controller needs only the window
        segments = [] if controller == SDDP else self._planner.past_segments(fit)
        basis = (
            window_digest(window)
            if controller == SDDP
            else digest([[s.window, s.happened] for s in segments])
        )
        if last and last.strategy_digest == basis:
            return last.strategy, basis
        if controller == SDDP and solver_for(window, config.sddp) == RECURSION:
            return RecursionPolicy(len(window), future_costs(window, len(window))), basis
        if controller == SDDP:
            return train_window(window, config.sddp, config.seed, len(window)), basis
        if controller == RULE:
            return tune_rule(segments, fit.peaks_kw), basis
        return tune_planners(segments, fit.peaks_kw, with_hedges=controller == HEDGED)[1], basis

    def _end_s(self, record: Record, next_plan_s: int) -> int | None:
        """When a series' last value ends. Of a history, only what this plan's time can know counts."""
        until_s = next_plan_s if record.key in self._config.histories() else record.clock.end_s
        is_known = ~np.isnan(record.values) & (record.clock.starts_s < until_s)
        return record.last_known_before_s(until_s) if is_known.any() else None

    def _staleness(self, first_s: int, time_s: int, next_plan_s: int) -> list[str]:
        """Warn of the profiles and forecasts that do not cover what is left of this plan's time."""
        records, warnings = self._planner.records, []
        clock = records.timeline.between(time_s, next_plan_s)
        histories, profiles = self._config.histories(), self._config.profile_keys()
        for key, record in records.by_key.items():
            if key in histories:
                continue
            missing = np.setdiff1d(np.arange(clock.count), record.forecasts(clock, first_s).periods)
            if len(missing) and (key not in profiles or len(record.filled(clock, first_s)[1])):
                instead = (
                    "an estimate from earlier days"
                    if key in profiles
                    else "the baseline forecast from the history"
                )
                warnings.append(
                    f"{key} is stale: it has no value for {iso(clock.starts_s[missing[0]])}, so the plan "
                    f"falls back on {instead}. Update it."
                )
        return warnings


def plan_site(
    config: Config, controller: str, time_s: int, last: LivePlan | None, shared_files: Collection[Path] = ()
) -> LivePlan:
    """Make one plan, in any process. That process keeps the files that other sites will need too."""
    keep_tables(shared_files)
    return LivePlanner(config, controller, {}).plan(time_s, last)


def emergency_plan(config: Config, time_s: int, last: LivePlan | None) -> LivePlan:
    """Self-consumption, which needs no history. A profile that cannot be read is taken from the last plan."""
    by_key: dict[str, Record] = {}
    warnings = []
    records = Records(config, by_key, Loaded({}))
    clock = records.timeline.window_from(time_s)
    for key in config.profile_keys():
        try:
            by_key[key] = Records.load(config, [key]).by_key[key]
            by_key[key].filled(clock, time_s)
        except InputError:
            if last and key in dict(last.profiles):
                by_key[key] = Record(key, last.window.model.clock, dict(last.profiles)[key])
            elif key.endswith("_price"):  # this rule looks at no price
                by_key[key] = Record(key, clock, np.zeros(clock.count))
                warnings.append(f"{key} is not known, so this answer's prices and costs count it as zero.")
            else:
                raise
    forecast = persistence_models(records).forecast(records, clock)
    window = Window(Planner(records).model(clock, forecast.price_offsets, clock.first_s), forecast)
    end_s = clock.first_s + clock.step_s
    return LivePlan(
        window, RULE, Thresholds(), end_s, time.time(), warnings=tuple(warnings), is_fallback=True
    )
