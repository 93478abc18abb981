"""Build each window from what is known as it begins."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats
from derscen.clock import DAY_S, Clock
from derscen.config import Operation
from derscen.control.hindsight import least_daily_peaks_kw
from derscen.control.window import Window
from derscen.data.records import Records
from derscen.forecast.chain import level_chances
from derscen.forecast.fitted import FittedModels
from derscen.forecast.fitting import Span, TooLittleHistory, fit_models, fit_spans
from derscen.forecast.forecasters import Forecaster, forecasters_of
from derscen.forecast.markov import MarkovForecast
from derscen.model.assemble import assemble
from derscen.model.compiled import CompiledModel
from derscen.model.terminal import later_peak_cost, refill_cost
from derscen.simulate.simulator import Segment

CONTINUED_HOURS = 48
LEAST_SHORTAGE_CHANCE = 0.05
PAST_DAYS = 28  # to tune on, where no history says which days
LEAST_PAST_DAYS = 2
MOST_PAST_PERIODS = 4400


@dataclass(frozen=True, eq=False)
class Refit:
    """What is learnt from the past at one refit."""

    models: FittedModels
    past: Clock  # the periods that baselines are tuned on; there may be none
    peaks_kw: Floats  # under a peak charge, the lowest peak that each of those days could have had


@dataclass(eq=False)
class Planner:
    records: Records
    own_forecasters: Mapping[str, Forecaster] = field(default_factory=dict)
    _fits: dict[tuple[object, ...], Refit] = field(default_factory=dict)
    _by_refit: dict[int, Refit] = field(default_factory=dict)

    def fit_for(self, first_s: int) -> Refit:
        """The fit of the latest refit. A history that was then too short is taken up to the window itself."""
        try:
            return self._fit_at(self.records.timeline.refit_before(first_s))
        except TooLittleHistory:
            return self._fit_at(first_s)

    def window(self, first_s: int, fit: Refit) -> Window:
        """Plan from a time. Where supply can run out, the end is valued by planning some days further."""
        clock = self.records.timeline.window_from(first_s)
        forecast = fit.models.forecast(self.records, clock)
        window = self._window_over(clock, forecast, fit.peaks_kw)
        if _shortage_chance(window.model, forecast) < LEAST_SHORTAGE_CHANCE:
            return window
        longer = clock.part(0, clock.count + clock.periods_in(CONTINUED_HOURS))
        return replace(
            window,
            continued=self._window_over(longer, fit.models.forecast(self.records, longer), fit.peaks_kw),
        )

    def _window_over(self, clock: Clock, forecast: MarkovForecast, peaks_kw: Floats) -> Window:
        model = self.model(clock, clock.first_s, forecast.price_offsets)
        return Window(
            model,
            forecast,
            energy_left=refill_cost(model, model.import_prices + forecast.price_centres),
            peaks_to_come=later_peak_cost(model, peaks_kw),
            likely_peaks_kw=(0.9 * np.median(peaks_kw), 1.2 * peaks_kw.max()) if len(peaks_kw) else None,
        )

    def segment(self, first_s: int, end_s: int, since_s: int, fit: Refit) -> Segment:
        """A window in force from `since_s`, or from its own start if that is later, until `end_s`."""
        window, clock = self.window(first_s, fit), self.records.timeline.between(max(first_s, since_s), end_s)
        happened = self.records.happened(clock, window.forecast.lags - 1)
        return Segment(window, happened, window.model.clock.index_of(clock.first_s))

    def past_segments(self, fit: Refit) -> list[Segment]:
        """Plan the periods that the baselines are tuned on, with the models of this fit."""
        windows = self.records.timeline.windows_over(fit.past)
        return [
            self.segment(max(first_s, fit.past.first_s), end_s, fit.past.first_s, fit)
            for first_s, end_s in windows
        ]

    def model(self, clock: Clock, known_at_s: int | None, price_offsets: Floats) -> CompiledModel:
        """Compile the portfolio with its profiles as known at a moment, or else as each period came."""
        config = self.records.config
        longer = clock.part(0, clock.count + clock.periods_in(self._lookahead_hours))
        specs, series = config.series(), {}
        for record in self.records.profiles:
            values = record.filled(longer, longer.end_s if known_at_s is None else known_at_s)[0]
            if known_at_s is None and record.issues:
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
            config.portfolio, longer, series, offsets, is_episode=False, lists_begin_s=lists_begin_s
        )
        return model.during(0, clock.count)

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
        return least_daily_peaks_kw(self.model(past, past.end_s - 1, happened.price_offsets.T), happened)


def _shortage_chance(model: CompiledModel, forecast: MarkovForecast) -> float:
    """The chance that the grid and the generators cannot carry the load, at the worst time of the window."""
    layout = model.layout
    if forecast.autoregression or not (len(layout.uncertain) and layout.kwh_per_unit.any()):
        return 0.0
    spare_kw = model.upper[:, layout.imported] + model.generation_kw + model.supplies_kw.constants.sum(axis=1)
    is_short = forecast.powers_kw @ layout.load_signs > spare_kw[:, None, None]
    return float((is_short @ forecast.outcome_chances @ level_chances(is_short.shape[1])).max())
