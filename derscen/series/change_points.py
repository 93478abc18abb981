"""Tells a list of the times at which a value changes from a regular series that lacks some rows.

A tariff changes on whole hours, so its times can pass for a step with gaps.
"""

import numpy as np
import pandas as pd

from derscen.series.intervals import MAX_IRREGULAR_SHARE, skips_steps
from derscen.series.notes import Note

LEAST_CHANGING_SHARE = 0.6  # a list may repeat a value, as at each midnight
FEW_LEVELS = 4


def are_change_points(rows: pd.DataFrame, is_price: bool, notes: list[Note]) -> bool:
    """Return whether the rows are clearly change points. If they only may be, add a warning."""
    uneven_share, has_gaps = skips_steps(rows)
    is_uneven = uneven_share > MAX_IRREGULAR_SHARE
    if not is_uneven and not (is_price and has_gaps):
        return False
    values = rows.dropna(subset="value").drop_duplicates("time_s").sort_values("time_s")["value"].to_numpy()
    if len(values) < 3:
        return False
    changing_share, levels = (np.diff(values) != 0).mean(), len(np.unique(values))
    # A tariff comes back to its few rates, which a measurement with rows missing does not.
    recurs = levels < len(values) and levels <= max(FEW_LEVELS, len(values) / 2 if is_price else 0)
    if is_uneven and recurs and changing_share >= LEAST_CHANGING_SHARE:
        return True
    if has_gaps and changing_share == 1:
        cause = "skips some steps, which were taken as gaps, but it may list only the times of changes"
        notes.append(Note(cause, "on_change", "to true if each value holds until the next"))
    return False
