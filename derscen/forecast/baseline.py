"""The baseline forecast of one uncertain series, from its typical day, its latest week and any forecaster.

A value is `centre + spread * residual`. For wind that holds in square roots, where errors are about as large
in a calm as in a gale.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from derscen.arrays import Floats, Ints, with_ones
from derscen.assets.uncertain import Pattern
from derscen.clock import DAY_S, HOUR_S, WEEKDAYS, Clock
from derscen.data.series_record import PointForecasts
from derscen.forecast.typical_day import DOUBT, SD_PER_MAD, fit_profile

LEAST_SPREAD_SHARE = 0.05  # of the widest; dividing by less would blow up the residuals at dawn
DRIFT_DAYS = 7
LEAD_EDGES_S = np.array([3, 6, 12, 24, 48]) * HOUR_S  # forecasts are corrected apart for each range of leads
LEAST_FORECAST_DAYS = 3
UNTRIED_ERROR_SHARE = 0.7  # of the usual spread, for a forecast with no past
HANDOVER_HOURS = 6  # the lag at which a series' persistence is measured


class Baseline(NamedTuple):
    centres: Floats
    spreads: Floats  # zero at night, when solar output has no residual
    forecast_shares: Floats  # 1 under a forecast, fading to 0 beyond it

    def residuals(self, values: Floats) -> Floats:
        return (values - self.centres) / np.where(self.spreads > 0, self.spreads, np.inf)


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """The built-in forecast: the typical day, moved by the drift of the latest week.

    It also holds what is learnt of any other forecaster of the series. Profiles are by kind of day and step.
    """

    pattern: Pattern
    clock: Clock  # its periods' grid, in the zone that its daily profile follows
    in_roots: bool
    centres: Floats
    spreads: Floats
    drift_noise: float = np.inf  # how far a week's residuals stray by chance
    persistence: float = 0.0  # of a residual, from one period to the next
    # By range of leads: the weights of the forecast, the centre and 1; and a factor on `error_spreads`.
    corrections: Floats | None = None
    error_spreads: Floats | None = None
    is_forecast_tried: bool = False

    @classmethod
    def flat(cls, pattern: Pattern, clock: Clock, spread: float) -> "SeriesModel":
        shape = (2, DAY_S // clock.step_s)
        return cls(pattern, clock, False, np.zeros(shape), np.full(shape, spread))

    def transformed(self, values: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0)) if self.in_roots else values

    def usual(self, clock: Clock) -> Baseline:
        place = self._places(clock)
        return Baseline(self.centres[place], self.spreads[place], np.zeros(clock.count))

    def drifts(self, values: Floats, clock: Clock) -> Floats:
        """How far the level has moved before each whole day of the clock, and after the last, in spreads."""
        means = np.nan_to_num(_daily_means(self.usual(clock), self.transformed(values), clock))
        weeks = np.median(sliding_window_view(np.append(np.zeros(DRIFT_DAYS), means), DRIFT_DAYS), axis=1)
        return weeks * np.maximum(0, 1 - self.drift_noise**2 / np.maximum(weeks**2, 1e-300))

    def days_before(self, time_s: int, days: int) -> Clock:
        stop = self.clock.index_of(time_s)
        return self.clock.part(stop - self.clock.periods_in(24 * days), stop)

    def forecast(self, latest: Floats, week: Clock, clock: Clock) -> Floats:
        """The forecast of a clock's periods, from the values of the latest week."""
        return self.drifted(clock, self.drifts(latest, week)[-1])

    def records(self, values: Floats, past: Clock, clock: Clock) -> Floats:
        """For each period, the highest of some past values within an hour of its time, on its kind of day.

        It is infinite where less than a week of such days is known, and where it is below the mean of all
        the values: an hour that has always been quiet has shown no limit.
        """
        highest, counts, places = (
            np.full(self.centres.shape, -np.inf),
            np.zeros(self.centres.shape),
            self._places(past),
        )
        np.fmax.at(highest, places, values)
        np.add.at(counts, places, ~np.isnan(values))
        kinds, steps = self._places(clock)
        near = np.arange(-clock.periods_in(1), clock.periods_in(1) + 1)
        records = highest[kinds[:, None], (steps[:, None] + near) % self.centres.shape[1]].max(axis=1)
        is_shown = (counts[kinds, steps] >= len(WEEKDAYS)) & (
            records >= np.nansum(values) / max(1, counts.sum())
        )
        return np.where(is_shown, records, np.inf)

    def drifted(self, clock: Clock, drift: Floats | float) -> Floats:
        """The typical day's values, moved by `drift` spreads."""
        usual = self.usual(clock)
        centres = usual.centres + drift * usual.spreads
        return np.maximum(centres, 0) ** 2 if self.in_roots else centres

    def baseline(self, clock: Clock, own_forecast: Floats, forecasts: PointForecasts) -> Baseline:
        """Follow another forecaster's corrected values where it has any, and its own forecast elsewhere."""
        usual, centres = self.usual(clock), self.transformed(own_forecast)
        if self.corrections is None or self.error_spreads is None or not len(forecasts.periods):
            return usual._replace(centres=centres)

        latest = np.full(clock.count, -1)
        latest[forecasts.periods] = np.arange(len(forecasts.periods))
        steps = np.arange(clock.count)
        last = np.maximum.accumulate(np.where(latest >= 0, steps, -1))  # the last period with a forecast
        terms = self.corrections[np.searchsorted(LEAD_EDGES_S, forecasts.leads_s[latest[last]])]
        raw = self.transformed(forecasts.values[latest[last]])
        corrected = terms[:, 0] * raw + terms[:, 1] * usual.centres[last] + terms[:, 2]

        # Where the forecast stops, its last departure from the typical day fades as the series' own do.
        shares = np.where(last >= 0, self.persistence ** (steps - last), 0.0)
        departures = Baseline(centres[last], usual.spreads[last], shares).residuals(corrected)
        errors = terms[:, 3] * self.error_spreads[self._places(clock)]
        spreads = np.hypot(shares * errors, np.sqrt(1 - shares**2) * usual.spreads)
        return Baseline(centres + shares * departures * usual.spreads, spreads, shares**2)

    def _places(self, clock: Clock) -> tuple[Ints, Ints]:
        return _profile_places(replace(clock, timezone=self.clock.timezone))


@lru_cache(maxsize=8)
def _profile_places(clock: Clock) -> tuple[Ints, Ints]:
    """Cached, since every series of a window asks several times, and local times are slow to find."""
    return clock.profile_places


def fit_series(blank: SeriesModel, values: Floats, clock: Clock, *, follows_the_day: bool) -> SeriesModel:
    """The model of `values`, which are NaN where unknown."""
    clock, is_human = replace(clock, timezone=blank.clock.timezone), blank.pattern.follows_people
    known = blank.transformed(values)
    is_lit = np.ones(blank.centres.shape[1], dtype=bool)
    if blank.pattern.is_dark_at_night:
        is_lit = np.isin(np.arange(len(is_lit)), clock.profile_places[1][known > 0])

    centres = np.full_like(blank.centres, np.nanmean(known))
    if follows_the_day:
        centres = fit_profile(known, clock, has_weekends=is_human) * is_lit
    spreads = _spreads(known - centres[clock.profile_places], clock, blank.pattern, follows_the_day) * is_lit
    model = replace(blank, centres=centres, spreads=spreads)

    usual = model.usual(clock)
    changes = np.abs(np.diff(_daily_means(usual, known, clock)))
    if not blank.pattern.is_windy and not np.isnan(changes).all():  # last week's wind says nothing of today's
        daily_sd = SD_PER_MAD * np.nanmedian(changes) / np.sqrt(2)
        model = replace(model, drift_noise=float(DOUBT * daily_sd * np.sqrt(np.pi / 2 / DRIFT_DAYS)))
    residuals = np.where(usual.spreads > 0, usual.residuals(known), np.nan)
    return replace(model, persistence=_persistence(residuals, clock.periods_in(HANDOVER_HOURS)))


def with_forecast(model: SeriesModel, values: Floats, clock: Clock, past: PointForecasts) -> SeriesModel:
    """Learn a forecast's bias and error, by regressing what happened on what it said."""
    clock, usual = replace(clock, timezone=model.clock.timezone), model.usual(clock)
    is_usable = (~np.isnan(values) & (usual.spreads > 0))[past.periods]
    periods, leads_s, raw = (field[is_usable] for field in past)
    least = max(10, LEAST_FORECAST_DAYS * int((model.spreads[0] > 0).sum()))
    if len(np.unique(periods)) < least:
        corrections = np.tile([1.0, 0.0, 0.0, UNTRIED_ERROR_SHARE], (len(LEAD_EDGES_S) + 1, 1))
        return replace(model, corrections=corrections, error_spreads=model.spreads)

    regressors = with_ones(np.column_stack([model.transformed(raw), usual.centres[periods]]))
    outcomes, ranges = model.transformed(values)[periods], np.searchsorted(LEAD_EDGES_S, leads_s)
    corrections, errors = np.ones((len(LEAD_EDGES_S) + 1, 4)), np.full(clock.count, np.nan)
    errors[periods] = outcomes - regressors @ _regression(regressors, outcomes)
    spreads = _spreads(errors, clock, model.pattern, follows_the_day=bool(np.ptp(model.spreads)))
    spreads = np.maximum(spreads, LEAST_SPREAD_SHARE * model.spreads) * (model.spreads > 0)
    for lead_range, terms in enumerate(corrections):
        rows = ranges == lead_range if (ranges == lead_range).sum() >= least else slice(None)
        terms[:3] = _regression(regressors[rows], outcomes[rows])
        sizes = (
            np.abs(outcomes[rows] - regressors[rows] @ terms[:3])
            / spreads[clock.profile_places][periods[rows]]
        )
        terms[3] = max(sizes.mean(), LEAST_SPREAD_SHARE)
    return replace(model, corrections=corrections, error_spreads=spreads, is_forecast_tried=True)


def _spreads(errors: Floats, clock: Clock, pattern: Pattern, follows_the_day: bool) -> Floats:
    """The mean absolute error, as a profile."""
    sizes = np.abs(errors)
    profile = np.full((2, DAY_S // clock.step_s), np.nanmean(sizes))
    if follows_the_day and not pattern.is_windy:
        profile = fit_profile(sizes, clock, has_weekends=not pattern.is_dark_at_night)
    return np.maximum(profile, max(LEAST_SPREAD_SHARE * profile.max(), 1e-9))


def _daily_means(baseline: Baseline, values: Floats, clock: Clock) -> Floats:
    """The mean residual, weighted by the spreads, in each whole day from the clock's start."""
    steps = DAY_S // clock.step_s
    departures, spreads = values - baseline.centres, np.where(np.isnan(values), 0, baseline.spreads)
    sums, weights = (
        np.nansum(terms[: clock.count // steps * steps].reshape(-1, steps), axis=1)
        for terms in (departures * (spreads > 0), spreads)
    )
    return sums / np.where(weights > 0, weights, np.nan)


def _persistence(residuals: Floats, lag: int) -> float:
    later, earlier = residuals[lag:], residuals[:-lag]
    variance = np.nansum(earlier**2 + 0 * later)
    kept = np.nansum(later * earlier) / variance if variance else 0.0
    return float(np.clip(kept, 0.05, 0.99) ** (1 / lag))


def _regression(regressors: Floats, outcomes: Floats) -> Floats:
    """Least squares, scaled so that a regressor which repeats another is told by its shape, not its unit."""
    units = np.maximum(np.abs(regressors).mean(axis=0), 1e-12)
    return np.linalg.lstsq(regressors / units, outcomes, 1e-6)[0] / units
