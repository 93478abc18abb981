"""Times inside the reader are whole seconds since 1970, in NumPy arrays."""

from datetime import UTC, datetime, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from derscen.errors import InputError

MINUTE_S = 60
HOUR_S = 3600
DAY_S = 86400


def whole_step_s(step_hours: float) -> int:
    if not 1 <= step_hours * HOUR_S <= 366 * DAY_S:
        raise InputError(f"A step of {step_hours:g} hours is not between a second and a year.")
    return round(step_hours * HOUR_S)


def to_index(times_s: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times_s.astype("datetime64[s]"))


def distinct(values: np.ndarray) -> np.ndarray:
    """Return the sorted distinct values.

    On nearly sorted times, this is many times faster than `np.unique`.
    """
    ordered = np.sort(values, kind="stable")
    return ordered[np.diff(ordered, prepend=ordered[:1] - 1) > 0]


def runs(values: np.ndarray) -> list[slice]:
    """Return a slice for each run of equal values."""
    edges = [0, *(np.flatnonzero(np.diff(values)) + 1).tolist(), len(values)]
    return [slice(first, end) for first, end in pairwise(edges)]


def commonest(values: np.ndarray) -> int:
    """Return the most frequent value. The smallest wins a tie."""
    found, counts = np.unique(values, return_counts=True)
    return int(found[counts.argmax()])


def spell_time(time_s: int) -> str:
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=int(time_s))
    return moment.strftime("%Y-%m-%d %H:%M:%S" if moment.second else "%Y-%m-%d %H:%M")


def spell_duration(duration_s: float) -> str:
    if duration_s < MINUTE_S:
        return f"{duration_s:g} s"
    if duration_s < HOUR_S:
        return f"{duration_s / MINUTE_S:g} min"
    return f"{duration_s / HOUR_S:g} h"
