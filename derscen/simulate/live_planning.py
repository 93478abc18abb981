"""Make the plan that a live site needs, just as a backtest would."""

import numpy as np

from derscen.clock import DAY_S, iso
from derscen.config import Config, Operation
from derscen.control.cuts import WindowPolicy, needs_training
from derscen.control.rule import Thresholds
from derscen.control.training import limit_warnings, train_window
from derscen.control.window import Window
from derscen.data.loading import Loaded
from derscen.data.record import Record
from derscen.data.records import Records
from derscen.errors import InputError
from derscen.forecast.fitting import certain_models
from derscen.parallel.workers import on_one_thread
from derscen.simulate.planner import Fit, Planner
from derscen.simulate.stored import Plan, Strategy, digest, window_digest
from derscen.simulate.tuning import tune_replanners, tune_rule


class LivePlanner:
    def __init__(self, config: Config, data_digest: str) -> None:
        self.data_digest, self._config = data_digest, config
        self._operation = config.operation or Operation()
        self._planner = Planner(Records.load(config))

    def plan(self, time_s: int, last: Plan | None) -> Plan:
        return on_one_thread(lambda: self._plan(time_s, last))

    def _plan(self, time_s: int, last: Plan | None) -> Plan:
        planner, records = self._planner, self._planner.records
        first_s, next_plan_s = records.timeline.window_around(time_s)
        fit = planner.fit_for(first_s)
        window = planner.window(first_s, fit)
        strategy, basis = self._strategy(window, fit, last)
        warnings = [*records.warnings, *fit.models.warnings, *self._staleness(first_s, next_plan_s)]
        if isinstance(strategy, WindowPolicy):
            warnings += limit_warnings([strategy.stop_reason], [strategy.gap_share])
        if records.loaded.synthetic:
            warnings.append("The plan rests on synthetic data.")
        return Plan(
            window=window,
            controller=self._operation.controller,
            strategy=strategy,
            strategy_digest=basis,
            next_plan_s=next_plan_s,
            data_digest=self.data_digest,
            model=fit.models.description,
            warnings=tuple(warnings),
            profiles=tuple(
                (each.key, each.filled(window.periods.clock, first_s)[0]) for each in records.profiles
            ),
        )

    def _strategy(self, window: Window, fit: Fit, last: Plan | None) -> tuple[Strategy, str]:
        """A file may change, as a history grows, and leave what is trained or tuned on the same."""
        controller, config = self._operation.controller, self._config
        stints = [] if controller == "sddp" else self._planner.past_stints(fit)
        basis = (
            window_digest(window)
            if controller == "sddp"
            else digest([(s.window, s.measured) for s in stints])
        )
        if last and last.strategy_digest == basis:
            return last.strategy, basis
        if controller == "sddp":
            is_exact = not needs_training(window)
            return WindowPolicy.exact() if is_exact else train_window(
                window, config.sddp, config.seed, len(window)
            ), basis
        if controller == "rule":
            return tune_rule(stints, fit.peaks_kw), basis
        return tune_replanners(stints, fit.peaks_kw, with_hedges=controller == "hedged")[1], basis

    def _staleness(self, first_s: int, next_plan_s: int) -> list[str]:
        records, warnings = self._planner.records, []
        clock = records.timeline.between(first_s, next_plan_s)
        for key, record in records.by_key.items():
            if key.endswith(".history"):
                age_days = (first_s - record.last_known_before_s(first_s)) / DAY_S
                if self._operation.fit_days and age_days > self._operation.refit_days:
                    warnings.append(
                        f"{key} is stale: it ends {age_days:.0f} days before this plan. Keep it up to date."
                    )
                continue
            missing = np.setdiff1d(np.arange(clock.count), record.forecasts(clock, first_s).periods)
            if len(missing) and (key.endswith(".forecast") or len(record.filled(clock, first_s)[1])):
                instead = (
                    "the model of the history"
                    if key.endswith(".forecast")
                    else "an estimate from earlier days"
                )
                warnings.append(
                    f"{key} is stale: it has no value for {iso(clock.starts_s[missing[0]])}, so the plan "
                    f"falls back on {instead}. Update it."
                )
        return warnings


def emergency_plan(config: Config, time_s: int, last: Plan | None) -> Plan:
    """Self-consumption, which needs no history. A profile that cannot be read is taken from the last plan."""
    by_key: dict[str, Record] = {}
    records = Records(config, by_key, Loaded({}))
    clock = records.timeline.between(time_s, time_s).part(0, config.horizon.periods)
    for key in (key for key in config.series() if not key.endswith((".history", ".forecast"))):
        try:
            by_key[key] = Records.load(config, [key]).by_key[key]
            by_key[key].filled(clock, time_s)
        except InputError:
            if last:
                by_key[key] = Record(key, last.window.periods.clock, dict(last.profiles)[key])
            elif key.endswith("_price"):  # this rule looks at no price
                by_key[key] = Record(key, clock, np.zeros(clock.count))
            else:
                raise
    fit = Fit(certain_models(records), clock.part(0, 0), np.zeros(0))
    window = Planner(records).window(clock.first_s, fit)
    return Plan(window, "rule", Thresholds(), "", clock.first_s, "", "none", (), ())
