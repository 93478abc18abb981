"""Build each window from what is known as it begins."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats
from derscen.clock import DAY_S, Clock
from derscen.config import Operation
from derscen.control.directions import with_directions
from derscen.control.hindsight import least_daily_peaks_kw
from derscen.control.policy import CUTS, solver_for
from derscen.control.terminal_value import energy_value
from derscen.control.window import Window
from derscen.data.records import Records
from derscen.data.series_record import Record
from derscen.forecast.fitted import FittedModels
from derscen.forecast.fitting import Span, TooLittleHistory, fit_models, fit_spans
from derscen.forecast.forecasters import Forecaster, forecasters_of
from derscen.forecast.markov import MarkovForecast
from derscen.model.assemble import assemble
from derscen.model.compiled import CompiledModel
from derscen.model.one_battery import OneBattery
from derscen.model.repricing import for_market_prices
from derscen.model.terminal import Shortfalls, later_peak_cost
from derscen.schema.series import PRICE_KEY_ENDINGS
from derscen.simulate.simulator import Segment
from derscen.simulate.stored import digest, window_digest

END_DISCOUNT = 1e-3  # so that where using energy now or after the window ties, it is used now
COMPILED_AHEAD_PERIODS = 1500
TRAINED_PEAK_SHARES = 0.9, 1.2  # of the median and of the highest peak that hindsight needed
NEVER_S = 2**62
PAST_DAYS = 28  # to tune on, where no history says which days
LEAST_PAST_DAYS = 2
MOST_PAST_PERIODS = 4400


@dataclass(frozen=True, eq=False)
class Refit:
    """What is learnt from the past at one refit."""

    models: FittedModels
    past: Clock  # the periods that baselines are tuned on; there may be none
    peaks_kw: Floats  # by day and peak charge, the lowest peak that each of those days could have had

    @property
    def likely_peaks_kw(self) -> Floats | None:
        (low, high), peaks_kw = TRAINED_PEAK_SHARES, self.peaks_kw
        return (
            np.array([low * np.median(peaks_kw, axis=0), high * peaks_kw.max(axis=0)])
            if len(peaks_kw)
            else None
        )


@dataclass(eq=False)
class Planner:
    records: Records
    own_forecasters: Mapping[str, Forecaster] = field(default_factory=dict)
    _fits: dict[tuple[object, ...], Refit] = field(default_factory=dict)
    _by_refit: dict[int, Refit] = field(default_factory=dict)
    _energy_values: dict[str, Shortfalls] = field(default_factory=dict)
    _ahead: CompiledModel | None = None

    def fit_for(self, first_s: int) -> Refit:
        """The fit of the latest refit. A history that was then too short is taken up to the window itself."""
        try:
            return self._fit_at(self.records.timeline.refit_before(first_s))
        except TooLittleHistory:
            return self._fit_at(first_s)

    def window(self, first_s: int, fit: Refit) -> Window:
        """Plan from a time. The day after the window is forecast too, to value the levels at its end."""
        clock = self.records.timeline.window_from(first_s)
        model, forecast, energy_left = self._with_day_after(clock, fit)
        window = Window(
            model,
            forecast,
            energy_left=energy_left * (1 - END_DISCOUNT),
            peaks_to_come=later_peak_cost(model, fit.peaks_kw),
            likely_peaks_kw=fit.likely_peaks_kw,
        )
        has_lp = not window.one_battery or solver_for(window, self.records.config.sddp) == CUTS
        return with_directions(window) if has_lp else window

    def energy_value_at(self, time_s: int, fit: Refit) -> Shortfalls:
        """The terminal value of the levels at a time, for comparing runs that end at different levels.

        It is for energy alone. A run is not billed for later peaks, so it gets no credit for shaving them.
        """
        unpeaked = replace(fit, peaks_kw=np.zeros(0))
        return self._with_day_after(self.records.timeline.between(time_s, time_s), unpeaked)[2]

    def _with_day_after(self, clock: Clock, fit: Refit) -> tuple[CompiledModel, MarkovForecast, Shortfalls]:
        count, longer = clock.count, clock.part(0, clock.count + clock.periods_in(24))
        forecast = fit.models.forecast(self.records, longer)
        model = self._model_from_start(longer, forecast.price_offsets)
        day = Window(model.during(count, longer.count), forecast.during(count, longer.count))
        peaks_kw = fit.peaks_kw.max(axis=0) if len(fit.peaks_kw) else None
        return model.during(0, count), forecast.during(0, count), self._energy_value(day, peaks_kw)

    def _energy_value(self, day: Window, peaks_kw: Floats | None) -> Shortfalls:
        """Many sites' days repeat. LPs take long enough to be worth looking up, and a recursion does not."""
        if day.one_battery:
            return energy_value(day, peaks_kw)
        if (key := digest([window_digest(day), peaks_kw])) not in self._energy_values:
            self._energy_values[key] = energy_value(day, peaks_kw)
        return self._energy_values[key]

    def segment(
        self, first_s: int, end_s: int, since_s: int, fit: Refit, billed_at_s: int = NEVER_S
    ) -> Segment:
        """A window in force from `since_s`, or from its own start if that is later, until `end_s`.

        It is billed at the prices known at `billed_at_s`, which are the final ones by default.
        """
        window, clock = self.window(first_s, fit), self.records.timeline.between(max(first_s, since_s), end_s)
        happened, billed = self.records.happened(clock, window.forecast.lags - 1), None
        if any(record.issues for record in self._prices):
            billed = self.model(window.model.clock, window.forecast.price_offsets, first_s, billed_at_s)
        first = window.model.clock.index_of(clock.first_s)
        return Segment(window, happened, first, billed, self.records.config.control)

    def past_segments(self, fit: Refit) -> list[Segment]:
        """Plan the periods that the baselines are tuned on, with the models of this fit."""
        windows = self.records.timeline.windows_over(fit.past)
        return [
            self.segment(max(first_s, fit.past.first_s), end_s, fit.past.first_s, fit, fit.past.end_s)
            for first_s, end_s in windows
        ]

    def model(
        self, clock: Clock, price_offsets: Floats, known_at_s: int | None, billed_at_s: int | None = None
    ) -> CompiledModel:
        """Compile the portfolio with its profiles as known at a moment, or else as each period came.

        With `billed_at_s`, the prices are those known then instead.
        """
        config = self.records.config
        longer = clock.part(0, clock.count + clock.periods_in(self._lookahead_hours))
        specs, series = config.series(), {}
        for record in self.records.profiles:
            values = record.filled(longer, longer.end_s if known_at_s is None else known_at_s)[0]
            if billed_at_s is not None and record.issues and record in self._prices:
                values = record.filled(longer, billed_at_s)[0]
            elif known_at_s is None and record.issues:
                for first_s, end_s in self.records.timeline.windows_over(clock):
                    part = self.records.timeline.between(max(first_s, clock.first_s), end_s)
                    values[clock.index_of(part.first_s) : clock.index_of(end_s)] = record.filled(
                        part, first_s
                    )[0]
            series[specs[record.key]] = values
        offsets = np.pad(price_offsets, [(0, longer.count - clock.count), (0, 0)], mode="edge")
        begin = config.horizon.start_utc
        lists_begin_s = int(begin.timestamp()) if begin else None
        model = assemble(
            config.portfolio,
            longer,
            series,
            offsets,
            is_episode=False,
            lists_begin_s=lists_begin_s,
            price_factors=config.uncertainty.price_factors,
        )
        return model.during(0, clock.count)

    def _model_from_start(self, clock: Clock, price_offsets: Floats) -> CompiledModel:
        """The model as known when a clock begins. Compiling takes longer than solving one battery's window.

        So where later windows can learn nothing new, such a site is compiled for many windows at once.
        """
        if (ahead := self._ahead) is None:
            model = self.model(clock, price_offsets, clock.first_s)
            is_settled = not any(
                each.issues or each.published_at_s is not None for each in self.records.profiles
            )
            self._ahead = model if is_settled and OneBattery.of(model) else None
            return model
        if not ahead.clock.first_s <= clock.first_s <= clock.end_s <= ahead.clock.end_s:
            longer = clock.part(0, clock.count + COMPILED_AHEAD_PERIODS)
            ahead = self._ahead = self.model(longer, np.zeros((longer.count, 1)), clock.first_s)
        first = ahead.clock.index_of(clock.first_s)
        return for_market_prices(ahead.during(first, first + clock.count), price_offsets)

    @cached_property
    def _prices(self) -> list[Record]:
        return [record for record in self.records.profiles if record.key.endswith(PRICE_KEY_ENDINGS)]

    @cached_property
    def _forecasters(self) -> dict[str, Forecaster]:
        return forecasters_of(self.records, self.own_forecasters)

    @cached_property
    def _lookahead_hours(self) -> float:
        return max(
            (asset.lookahead_hours for *_, asset in self.records.config.portfolio.named_assets()), default=0
        )

    def _fit_at(self, time_s: int) -> Refit:
        if time_s not in self._by_refit:
            spans = fit_spans(self.records, time_s)
            past = self._past(spans, time_s)
            key = (*spans.values(), past)
            if key not in self._fits:
                self._fits[key] = Refit(
                    fit_models(self.records, spans, self._forecasters), past, self._peaks_kw(past)
                )
            self._by_refit[time_s] = self._fits[key]
        return self._by_refit[time_s]

    def _past(self, spans: dict[str, Span], time_s: int) -> Clock:
        """The periods to tune on: the fit window, where every series has begun, or else the latest days."""
        records, fit_days = self.records, (self.records.config.operation or Operation()).fit_days
        nothing = records.timeline.origin.part(0, 0)
        if any(series.history_key not in records.by_key for series in records.powers):
            return nothing
        begun_s = max((record.first_known_s for record in (*records.histories, *records.profiles)), default=0)
        latest = time_s - (fit_days or PAST_DAYS) * DAY_S, time_s
        shared = (
            [(max(span[0] for span in spans.values()), min(span[1] for span in spans.values()))]
            if spans
            else []
        )
        for first_s, end_s in (*shared, latest):
            if end_s - max(first_s, begun_s) >= LEAST_PAST_DAYS * DAY_S:
                clock = records.timeline.between(max(first_s, begun_s), end_s)
                return clock.part(max(0, clock.count - MOST_PAST_PERIODS), clock.count)
        return nothing

    def _peaks_kw(self, past: Clock) -> Floats:
        if not (past.count and self.records.config.portfolio.grid.peak_charge):
            return np.zeros(0)
        happened = self.records.happened(past)
        is_known = np.ones(past.count, dtype=bool)
        for series in self.records.powers:
            is_known &= ~np.isnan(self.records.recorded(series, past))
        model = self.model(past, happened.price_offsets.T, past.end_s - 1)
        return least_daily_peaks_kw(model, happened, is_known)
