"""Build each window from what is known as it begins."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S, Clock
from derscen.config import Operation
from derscen.control.hindsight import least_daily_peaks_kw
from derscen.control.window import Stint, Window
from derscen.data.records import Records
from derscen.errors import InputError
from derscen.forecast.chain import level_chances
from derscen.forecast.fitting import Models, Span, TooLittleHistory, fit_models, fit_spans
from derscen.model.assemble import assemble
from derscen.model.periods import Periods
from derscen.model.shortfalls import Shortfalls

REFILL_QUANTILE = 0.25  # of a window's prices: a store that ends low is refilled when power is fairly cheap
CONTINUED_HOURS = 48
LEAST_SHORTAGE_CHANCE = 0.05
PEAK_QUANTILES = 5
SPELL_DAYS = 3  # busy days come in spells, so that the days of a month are fewer separate chances
PAST_DAYS = 28  # to tune on, where no history says which days
LEAST_PAST_DAYS = 2
MOST_PAST_PERIODS = 4400


@dataclass(frozen=True, eq=False)
class Fit:
    """What is learnt from the past at one refit."""

    models: Models
    past: Clock  # the periods that baselines are tuned on; there may be none
    peaks_kw: Floats  # under a peak charge, the least that each of those days needed


@dataclass(eq=False)
class Planner:
    records: Records
    _fits: dict[tuple[object, ...], Fit] = field(default_factory=dict)
    _by_refit: dict[int, Fit] = field(default_factory=dict)

    def fit_for(self, first_s: int) -> Fit:
        """The fit of the latest refit. A history that was then too short is taken up to the window itself."""
        try:
            return self._fit_at(self.records.timeline.refit_before(first_s))
        except TooLittleHistory:
            return self._fit_at(first_s)

    def window(self, first_s: int, fit: Fit) -> Window:
        """Where supply can run out, energy at the end is worth more than any price says."""
        clock = self.records.timeline.between(first_s, first_s).part(0, self.records.config.horizon.periods)
        window = self._window_over(clock, fit)
        if _shortage_chance(window) < LEAST_SHORTAGE_CHANCE:
            return window
        longer = clock.part(0, clock.count + clock.periods_in(CONTINUED_HOURS))
        return replace(window, continued=self._window_over(longer, fit))

    def _window_over(self, clock: Clock, fit: Fit) -> Window:
        outlook = fit.models.outlook(self.records, clock)
        periods = self.periods(clock, clock.first_s, outlook.price_offsets)
        layout = periods.layout
        usual_levels = np.array(
            [periods.lower[:, layout.incoming].min(axis=0), periods.upper[:, layout.incoming].max(axis=0)]
        )
        if len(fit.peaks_kw):
            usual_levels[:, -1] = 0.9 * np.median(fit.peaks_kw), 1.2 * fit.peaks_kw.max()
        prices = periods.prices[:, 0] + outlook.centres[outlook.lags - 1 :, -1]
        stores = np.flatnonzero(layout.kwh_per_unit)
        refill_price = max(0.0, float(np.quantile(prices, REFILL_QUANTILE)))
        energy_left = Shortfalls(stores, usual_levels[1, stores], refill_price * layout.kwh_per_unit[stores])
        return Window(periods, outlook, energy_left, _peaks_to_come(periods, fit.peaks_kw), usual_levels)

    def stint(self, first_s: int, end_s: int, since_s: int, fit: Fit) -> Stint:
        """A window in force from `since_s`, or from its own start if that is later, until `end_s`."""
        window = self.window(first_s, fit)
        clock = self.records.timeline.between(max(first_s, since_s), end_s)
        lead = window.outlook.lags - 1
        try:
            measured = self.records.measured(clock.part(-lead, clock.count))[0]
        except InputError:  # the histories may begin with this very period
            measured = np.pad(self.records.measured(clock)[0], [(lead, 0), (0, 0)], mode="edge")
        return Stint(window, window.periods.clock.index_of(clock.first_s), measured)

    def past_stints(self, fit: Fit) -> list[Stint]:
        """The past, as the fit would have planned it."""
        windows = self.records.timeline.windows_over(fit.past)
        return [
            self.stint(max(first_s, fit.past.first_s), end_s, fit.past.first_s, fit)
            for first_s, end_s in windows
        ]

    def periods(self, clock: Clock, known_at_s: int | None, price_offsets: Floats) -> Periods:
        """With the profiles as known at a moment, or else each as it was known when its period came."""
        config, longer = (
            self.records.config,
            clock.part(0, clock.count + clock.periods_in(self._lookahead_hours)),
        )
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
        periods = assemble(
            config.portfolio, longer, series, offsets, is_episode=False, lists_begin_s=lists_begin_s
        )
        return periods.during(0, clock.count)

    def estimated(self, clock: Clock, known_at_s: int) -> dict[str, Ints]:
        """The periods in which each profile has no value of its own."""
        return {record.key: record.filled(clock, known_at_s)[1] for record in self.records.profiles}

    @cached_property
    def _lookahead_hours(self) -> float:
        return max(
            (asset.lookahead_hours for *_, asset in self.records.config.portfolio.named_assets()), default=0
        )

    def _fit_at(self, time_s: int) -> Fit:
        if time_s not in self._by_refit:
            spans = fit_spans(self.records, time_s)
            past = self._past(spans, time_s)
            key = (*spans.values(), past)
            if key not in self._fits:
                self._fits[key] = Fit(fit_models(self.records, spans), past, self._peaks_kw(past))
            self._by_refit[time_s] = self._fits[key]
        return self._by_refit[time_s]

    def _past(self, spans: dict[str, Span], time_s: int) -> Clock:
        """The fit window, where every series has begun. Failing that, the latest such days."""
        records, fit_days = self.records, (self.records.config.operation or Operation()).fit_days
        nothing = records.timeline.origin.part(0, 0)
        if any(source.history not in records.by_key for source in records.sources[:-1]):
            return nothing
        replayed = [record for key, record in records.by_key.items() if not key.endswith(".forecast")]
        begun_s = max((record.first_known_s for record in replayed), default=0)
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
        measured = self.records.measured(past)[0]
        return least_daily_peaks_kw(self.periods(past, past.end_s - 1, measured[:, -1:]), measured)


def _peaks_to_come(periods: Periods, peaks_kw: Floats) -> Shortfalls:
    """The highest of the month's remaining days, if each is like a day of the past."""
    clock, layout = periods.clock, periods.layout
    if not len(peaks_kw):
        return Shortfalls.none()
    next_month_s = np.datetime64(int(clock.months[-1]) + 1, "M").astype("datetime64[s]").astype(int)
    days_left = (next_month_s - clock.local_s[-1] - clock.step_s) / DAY_S
    if days_left <= 0:
        return Shortfalls.none()
    chances = ((np.arange(PEAK_QUANTILES) + 0.5) / PEAK_QUANTILES) ** (1 / max(1, days_left / SPELL_DAYS))
    price = periods.cost[-1, layout.peak_rise[0]] / PEAK_QUANTILES
    states = np.full(PEAK_QUANTILES, len(layout.states) - 1)
    return Shortfalls(states, np.quantile(peaks_kw, chances), np.full(PEAK_QUANTILES, price))


def _shortage_chance(window: Window) -> float:
    """That the grid and the generators cannot carry the load, at the worst time of the window."""
    periods, outlook, layout = window.periods, window.outlook, window.periods.layout
    if outlook.autoregression or not (len(layout.uncertain) and layout.kwh_per_unit.any()):
        return 0.0
    firm_kw = periods.upper[:, layout.meter[0]] + periods.generation_kw
    spare_kw = firm_kw + periods.supplies_kw.constants.sum(axis=1)
    is_short = outlook.powers_kw @ layout.load_signs > spare_kw[:, None, None]
    return float((is_short @ outlook.outcome_chances @ level_chances(is_short.shape[1])).max())
