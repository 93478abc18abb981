"""A series' typical day, on working days and on days off."""

from itertools import pairwise

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.clock import DAY_S, Clock

LEAST_DAYS = 3  # of each kind, to tell weekends from weekdays
ODD_DEVIATIONS = 4.0
MOST_ODD_SHARE = 0.15
BANDS = (0, 1, 2, 4, 8, 16)  # of waves in a day; each band is kept as far as it stands out from the noise
DOUBT = 2.0  # a few days, such as the weekends, differ from the rest only beyond this many standard errors
SD_PER_MAD = 1.4826


def fit_profile(values: Floats, clock: Clock, *, has_weekends: bool) -> Floats:
    """The mean by kind of day and step. It is smoothed: Fourier terms smaller than the noise are shrunk."""
    table, is_weekend = _by_day(values, clock)
    if not has_weekends or min(is_weekend.sum(), (~is_weekend).sum()) < LEAST_DAYS:
        is_weekend = np.zeros_like(is_weekend)
    waves = [np.fft.rfft(_without_gaps(table[kind])) for kind in (~is_weekend, is_weekend) if kind.any()]
    means = [days.mean(axis=0) for days in waves]
    noises = [days.var(axis=0) / max(len(days) - 1, 1) for days in waves]
    share = is_weekend.mean()
    usual = (1 - share) * means[0] + share * means[-1]
    usual[1:] = _above_noise(usual, (1 - share) ** 2 * noises[0] + share**2 * noises[-1])[1:]
    at_weekends = _above_noise(means[-1] - means[0], DOUBT**2 * (noises[0] + noises[-1]))
    return np.fft.irfft([usual - share * at_weekends, usual + (1 - share) * at_weekends], table.shape[1])


def on_odd_days(values: Floats, clock: Clock) -> Flags:
    """Periods of the few days, such as holidays and outages, that are mostly far from their kind's median."""
    table, is_weekend = _by_day(values, clock)
    distances = np.zeros(len(table))
    for kind in (is_weekend, ~is_weekend):
        if kind.sum() >= LEAST_DAYS:
            days = _without_gaps(table[kind])
            distances[kind] = np.quantile(np.abs(days - np.median(days, axis=0)), 2 / 3, axis=1)
    usual = np.median(distances)
    limit = usual + ODD_DEVIATIONS * SD_PER_MAD * np.median(np.abs(distances - usual))
    is_odd = distances > max(limit, 2 * usual, np.quantile(distances, 1 - MOST_ODD_SHARE))
    return np.isin(clock.local_s // DAY_S, _days_with_data(values, clock)[is_odd])


def _days_with_data(values: Floats, clock: Clock) -> Ints:
    return np.unique((clock.local_s // DAY_S)[~np.isnan(values)])


def _by_day(values: Floats, clock: Clock) -> tuple[Floats, Flags]:
    days, is_known = _days_with_data(values, clock), ~np.isnan(values)
    table = np.full((len(days), DAY_S // clock.step_s), np.nan)
    table[np.searchsorted(days, clock.local_s[is_known] // DAY_S), clock.profile_places[1][is_known]] = (
        values[is_known]
    )
    return table, clock.are_days_off(days)


def _without_gaps(table: Floats) -> Floats:
    """A gap takes the mean of its step, or else of everything."""
    counts = (~np.isnan(table)).sum(axis=0)
    means = np.where(counts, np.nansum(table, axis=0) / np.maximum(counts, 1), np.nanmean(table))
    return np.where(np.isnan(table), means, table)


def _above_noise(waves: Floats, noise: Floats) -> Floats:
    kept = np.zeros_like(waves)
    for first, stop in pairwise([*BANDS, None]):
        if power := (np.abs(waves[first:stop]) ** 2).sum():
            kept[first:stop] = waves[first:stop] * max(0.0, 1 - noise[first:stop].sum() / power)
    return kept
