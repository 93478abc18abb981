"""Where one uncertain series is expected to run, from its usual day, its latest week and its forecast.

A value is `centre + spread * residual`. For wind that holds in square roots, where errors are about
as large in a calm as in a gale.
"""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from derscen.arrays import Flags, Floats, Ints, with_ones
from derscen.clock import DAY_S, HOUR_S, Clock
from derscen.forecast.typical_day import DOUBT, SD_PER_MAD, fit_profile, on_odd_days, places

Kind = Literal["wind", "solar", "demand", "price"]

NIGHT_SHARE = 0.002  # of capacity: output that never passes this is a meter's noise, not daylight
LEAST_SPREAD_SHARE = 0.05  # of the widest; dividing by less would blow up the residuals at dawn
DRIFT_DAYS = 7
LEAD_EDGES_S = np.array([3, 6, 12, 24, 48]) * HOUR_S  # forecasts are corrected apart for each range of leads
LEAST_FORECAST_DAYS = 3
UNTRIED_ERROR_SHARE = 0.7  # of the usual spread, for a forecast with no past
HUBER_LIMIT = 2.0  # in mean absolute errors
HANDOVER_HOURS = 6  # the lag at which a series' persistence is measured


class Forecasts(NamedTuple):
    """Forecast values for a clock's periods. Where a period has several, the latest issue comes last."""

    periods: Ints
    leads_s: Ints
    values: Floats

    @classmethod
    def none(cls) -> "Forecasts":
        return cls(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))


class Course(NamedTuple):
    centres: Floats
    spreads: Floats  # zero at night, when solar output has no residual
    forecast_shares: Floats  # 1 under a forecast, fading to 0 beyond it

    def residuals(self, values: Floats) -> Floats:
        return (values - self.centres) / np.where(self.spreads > 0, self.spreads, np.inf)


@dataclass(frozen=True, eq=False)
class SeriesModel:
    """Profiles are by kind of day and step of the day, on the clock of `timezone`."""

    kind: Kind
    timezone: str
    in_roots: bool
    centres: Floats
    spreads: Floats
    drift_noise: float = np.inf  # how far a week's residuals stray by chance
    persistence: float = 0.0  # of a residual, from one period to the next
    # By range of leads: the weights of the forecast, the centre and 1; and a factor on `error_spreads`.
    corrections: Floats | None = None
    error_spreads: Floats | None = None
    is_forecast_tried: bool = False
    odd_days: int = 0

    @classmethod
    def flat(cls, kind: Kind, step_s: int, spread: float) -> "SeriesModel":
        shape = (2, DAY_S // step_s)
        return cls(kind, "UTC", False, np.zeros(shape), np.full(shape, spread))

    def transformed(self, values: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0)) if self.in_roots else values

    def usual(self, clock: Clock) -> Course:
        place = places(replace(clock, timezone=self.timezone))
        return Course(self.centres[place], self.spreads[place], np.zeros(clock.count))

    def drifts(self, values: Floats, clock: Clock) -> Floats:
        """How far the level has moved before each whole day of the clock, and after the last, in spreads."""
        means = np.nan_to_num(_daily_means(self.usual(clock), self.transformed(values), clock))
        weeks = np.median(sliding_window_view(np.append(np.zeros(DRIFT_DAYS), means), DRIFT_DAYS), axis=1)
        return weeks * np.maximum(0, 1 - self.drift_noise**2 / np.maximum(weeks**2, 1e-300))

    def course(self, clock: Clock, drift: Floats | float, forecasts: Forecasts) -> Course:
        usual = self.usual(clock)
        centres = usual.centres + drift * usual.spreads
        if self.corrections is None or self.error_spreads is None or not len(forecasts.periods):
            return usual._replace(centres=centres)

        latest = np.full(clock.count, -1)
        latest[forecasts.periods] = np.arange(len(forecasts.periods))
        steps = np.arange(clock.count)
        last = np.maximum.accumulate(np.where(latest >= 0, steps, -1))  # the last period with a forecast
        terms = self.corrections[np.searchsorted(LEAD_EDGES_S, forecasts.leads_s[latest[last]])]
        raw = self.transformed(forecasts.values[latest[last]])
        corrected = terms[:, 0] * raw + terms[:, 1] * usual.centres[last] + terms[:, 2]

        # Where the forecast stops, its last departure from the usual course fades as the series' own do.
        shares = np.where(last >= 0, self.persistence ** (steps - last), 0.0)
        departures = Course(centres[last], usual.spreads[last], shares).residuals(corrected)
        errors = terms[:, 3] * self.error_spreads[places(replace(clock, timezone=self.timezone))]
        spreads = np.hypot(shares * errors, np.sqrt(1 - shares**2) * usual.spreads)
        return Course(centres + shares * departures * usual.spreads, spreads, shares**2)


def fit_series(
    blank: SeriesModel, values: Floats, clock: Clock, capacity_kw: float, *, follows_the_day: bool
) -> tuple[SeriesModel, Flags]:
    """The model of `values`, which are NaN where unknown, and the periods of the odd days left out."""
    clock, is_human = replace(clock, timezone=blank.timezone), blank.kind in ("demand", "price")
    is_odd = on_odd_days(values, clock) if is_human else np.zeros(clock.count, dtype=bool)
    known = np.where(is_odd, np.nan, blank.transformed(values))
    is_lit = np.ones(blank.centres.shape[1], dtype=bool)
    if blank.kind == "solar":
        is_lit = np.isin(np.arange(len(is_lit)), places(clock)[1][known > NIGHT_SHARE * capacity_kw])

    centres = np.full_like(blank.centres, np.nanmean(known))
    if follows_the_day:
        centres = fit_profile(known, clock, has_weekends=is_human) * is_lit
    spreads = _spreads(known - centres[places(clock)], clock, blank.kind, follows_the_day) * is_lit
    model = replace(
        blank, centres=centres, spreads=spreads, odd_days=len(set(clock.local_s[is_odd] // DAY_S))
    )

    usual = model.usual(clock)
    changes = np.abs(np.diff(_daily_means(usual, known, clock)))
    if blank.kind != "wind" and not np.isnan(changes).all():  # last week's wind says nothing of today's
        daily_sd = SD_PER_MAD * np.nanmedian(changes) / np.sqrt(2)
        model = replace(model, drift_noise=float(DOUBT * daily_sd * np.sqrt(np.pi / 2 / DRIFT_DAYS)))
    residuals = np.where(usual.spreads > 0, usual.residuals(known), np.nan)
    return replace(model, persistence=_persistence(residuals, clock.periods_in(HANDOVER_HOURS))), is_odd


def with_forecast(model: SeriesModel, values: Floats, clock: Clock, past: Forecasts) -> SeriesModel:
    """Learn a forecast's bias and error, by regressing what happened on what it said."""
    clock, usual = replace(clock, timezone=model.timezone), model.usual(clock)
    is_usable = (~np.isnan(values) & (usual.spreads > 0))[past.periods]
    periods, leads_s, raw = (field[is_usable] for field in past)
    least = max(10, LEAST_FORECAST_DAYS * int((model.spreads[0] > 0).sum()))
    if len(np.unique(periods)) < least:
        corrections = np.tile([1.0, 0.0, 0.0, UNTRIED_ERROR_SHARE], (len(LEAD_EDGES_S) + 1, 1))
        return replace(model, corrections=corrections, error_spreads=model.spreads)

    regressors = with_ones(np.column_stack([model.transformed(raw), usual.centres[periods]]))
    outcomes, ranges = model.transformed(values)[periods], np.searchsorted(LEAD_EDGES_S, leads_s)
    corrections, errors = np.ones((len(LEAD_EDGES_S) + 1, 4)), np.full(clock.count, np.nan)
    errors[periods] = outcomes - regressors @ _robust_fit(regressors, outcomes)
    spreads = _spreads(errors, clock, model.kind, follows_the_day=bool(np.ptp(model.spreads)))
    spreads = np.maximum(spreads, LEAST_SPREAD_SHARE * model.spreads) * (model.spreads > 0)
    for lead_range, terms in enumerate(corrections):
        rows = ranges == lead_range if (ranges == lead_range).sum() >= least else slice(None)
        terms[:3] = _robust_fit(regressors[rows], outcomes[rows])
        sizes = np.abs(outcomes[rows] - regressors[rows] @ terms[:3]) / spreads[places(clock)][periods[rows]]
        terms[3] = max(sizes.mean(), LEAST_SPREAD_SHARE)
    return replace(model, corrections=corrections, error_spreads=spreads, is_forecast_tried=True)


def _spreads(errors: Floats, clock: Clock, kind: Kind, follows_the_day: bool) -> Floats:
    """The mean absolute error, as a profile."""
    sizes = np.abs(errors)
    profile = np.full((2, DAY_S // clock.step_s), np.nanmean(sizes))
    if follows_the_day and kind != "wind":
        profile = fit_profile(
            np.minimum(sizes, np.nanquantile(sizes, 0.99)), clock, has_weekends=kind != "solar"
        )
    return np.maximum(profile, max(LEAST_SPREAD_SHARE * profile.max(), 1e-9))


def _daily_means(course: Course, values: Floats, clock: Clock) -> Floats:
    """Of the residuals, weighted by their spreads, in each whole day from the clock's start."""
    steps = DAY_S // clock.step_s
    departures, spreads = values - course.centres, np.where(np.isnan(values), 0, course.spreads)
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


def _robust_fit(regressors: Floats, outcomes: Floats) -> Floats:
    """Huber's regression, so that a few spikes do not set the slopes."""
    units = np.maximum(np.abs(regressors).mean(axis=0), 1e-12)
    weights = np.ones(len(outcomes))
    for _ in range(10):
        terms = np.linalg.lstsq(regressors / units * weights[:, None], outcomes * weights, 1e-6)[0] / units
        sizes = np.abs(outcomes - regressors @ terms) + 1e-12
        weights = np.sqrt(np.minimum(1, HUBER_LIMIT * sizes.mean() / sizes))
    return terms
