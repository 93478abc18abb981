"""Finds readings of power or energy that no meter can have measured, such as a logger's 65535.

A real peak has others near it, or comes back, or is small. A reading is doubted only if it stands far
apart from all the rest of its file.
"""

import numpy as np

from derscen.series.intervals import Intervals
from derscen.series.notes import Note, counted
from derscen.series.seconds import HOUR_S

LEAST_SPIKE_KW = 60.0  # more than a home can draw, so that one charge of a car in an empty house is kept
CODE_RATIO, RARE_RATIO, ANY_RATIO = 2, 30, 1000  # to the largest of the other readings
MOST_RARE_RUNS = 3
MOST_SPIKE_SHARE = 0.1
LEAST_OTHER_READINGS = 12
LONGEST_EXCURSION = 48  # readings of a running total

# The limits of integer registers, also with the decimals that meters give them, and rows of nines.
_REGISTER_LIMITS = [2**bits - less for bits in (15, 16, 24, 31, 32) for less in (0, 1)]
CODES = np.array(
    [limit / 10**decimals for limit in _REGISTER_LIMITS for decimals in range(4)]
    + [(10**digits - 1) / 10**decimals for digits in range(4, 11) for decimals in range(min(3, digits - 2))]
)


def find_impossible(values: np.ndarray, rates: np.ndarray, least_spike: float) -> np.ndarray:
    """Flag the impossible readings. `rates` are their powers, in the unit of `least_spike`."""
    sizes = np.nan_to_num(np.abs(rates))
    is_code = np.isin(np.abs(values).round(6), CODES)
    is_spike = _find_spikes(np.where(is_code, 0, sizes), least_spike)
    others = sizes[~is_code & ~is_spike & ~np.isnan(rates)]
    if len(others) < LEAST_OTHER_READINGS:
        return is_spike
    return is_spike | (is_code & (sizes > CODE_RATIO * others.max()))


def find_excursions(totals: Intervals, least_spike: float) -> np.ndarray:
    """Flag the readings of a running total that leap impossibly far up, until the total comes back."""
    known = np.flatnonzero(~np.isnan(totals.values))
    values, is_wrong = totals.values[known], np.zeros(len(totals.values), bool)
    rates = np.diff(values).clip(min=0) * HOUR_S / np.diff(totals.starts_s[known])
    for first in np.flatnonzero(_find_spikes(rates, least_spike)) + 1:
        halfway = values[first - 1 : first + 1].mean()
        earlier = known[max(0, first - LONGEST_EXCURSION) : first]
        if (totals.values[earlier[~is_wrong[earlier]]] > halfway).any():
            continue  # this is the way back from readings that were too low
        is_back = values[first : first + LONGEST_EXCURSION + 1] < halfway
        if is_back.any():
            is_wrong[known[first : first + is_back.argmax()]] = True
    return is_wrong


def impossible_note(readings: Intervals, is_impossible: np.ndarray, what: str = "") -> Note:
    first, count = is_impossible.argmax(), int(is_impossible.sum())
    more = f", with {counted(count - 1, 'more reading')} like it" if count > 1 else ""
    cause = (
        f"line {readings.lines[first]}: {what}{readings.values[first]:.10g} is too far from every other "
        f"reading to be real, so it was taken as a gap{more}. Correct it, or leave the cell empty"
    )
    return Note(cause, "file", "")


def _find_spikes(sizes: np.ndarray, least_spike: float) -> np.ndarray:
    """Flag the few largest sizes, if a wide empty range parts them from the rest."""
    # Zeros say nothing of how large a load is when it runs.
    falling = np.sort(sizes[sizes > 0])[::-1]
    most = min(len(falling) - LEAST_OTHER_READINGS, max(MOST_RARE_RUNS, int(MOST_SPIKE_SHARE * len(falling))))
    if most > 0:
        ratios = falling[:most] / falling[1 : most + 1].clip(min=least_spike / RARE_RATIO)
        for last in np.flatnonzero(ratios > RARE_RATIO)[::-1]:
            is_spike = sizes >= falling[last]
            run_count = np.count_nonzero(np.diff(is_spike.astype(int), prepend=0) > 0)
            if run_count <= MOST_RARE_RUNS or ratios[last] > ANY_RATIO:
                return is_spike
    return np.zeros(len(sizes), bool)
