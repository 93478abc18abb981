"""Time-of-day profiles, and the deviations from them that the models describe."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.forecast.linear import Levels

MIN_DAYLIGHT_SPREAD = 0.05  # of noon's; dividing by less would blow up the deviations at dawn


@dataclass(frozen=True, eq=False)
class DailyShape:
    """A value is `mean + spread * deviation`, by step of the local day. One step means no profile."""

    means: Floats
    spreads: Floats
    timezone: str = "UTC"

    @classmethod
    def flat(cls) -> "DailyShape":
        return cls(np.zeros(1), np.ones(1))

    @classmethod
    def fit(
        cls, history: pd.Series, step_hours: float, timezone: str, night_below: float | None = None
    ) -> "DailyShape":
        """With `night_below`, the spread follows the daylight, and is zero where the sun never rises."""
        slot_count = max(1, round(24 / step_hours))
        by_slot = history.groupby(_slots(history.index, slot_count, timezone)).agg(["mean", "std", "max"])
        by_slot = by_slot.reindex(range(slot_count))
        means = by_slot["mean"].fillna(history.mean()).to_numpy()
        if night_below is None:
            return cls(means, np.ones(slot_count), timezone)
        is_day = (by_slot["max"] > night_below).to_numpy()
        spreads = (by_slot["std"] / by_slot["std"].max()).fillna(0).clip(lower=MIN_DAYLIGHT_SPREAD).to_numpy()
        return cls(means * is_day, spreads * is_day, timezone)

    def slots(self, times: pd.DatetimeIndex) -> Ints:
        return _slots(times, len(self.means), self.timezone)


def levels_at(shapes: tuple[DailyShape, ...], times: pd.DatetimeIndex) -> Levels:
    means, spreads = np.empty((2, len(times), len(shapes)))
    for series, shape in enumerate(shapes):
        slots = shape.slots(times)
        means[:, series], spreads[:, series] = shape.means[slots], shape.spreads[slots]
    return Levels(means, spreads)


def _slots(times: pd.DatetimeIndex, slot_count: int, timezone: str) -> Ints:
    local = times.tz_convert(timezone)
    return ((local.hour * 3600 + local.minute * 60 + local.second) * slot_count // 86400).to_numpy()
