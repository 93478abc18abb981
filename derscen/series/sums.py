"""Adds up the members of a list in `column` or `where`: a meter's registers, or its phases.

A blank means two things. A day register is blank at night because it is resting, so it counts as zero.
A phase is blank because its reading was lost, so the sum has a gap.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from derscen.series.counters import Counter
from derscen.series.intervals import in_order
from derscen.series.notes import Note, counted
from derscen.series.seconds import commonest, distinct

MOST_SHARED = 0.5  # of the rarer one's values; registers that take turns may both be given at each switch
LEAST_WHOLE_SHARE = 0.5  # of the times; below it, members with rows of their own are not on the same times


@dataclass(frozen=True)
class Aligned:
    """The members side by side."""

    rows: pd.DataFrame  # one for each time, by line, without values
    names: list[str]
    values: np.ndarray  # by time and member
    is_resting: np.ndarray  # blank while a member that it takes turns with has a value


def align_parts(rows: pd.DataFrame, is_log: bool, notes: list[Note]) -> Aligned | None:
    """Line the members up by time. Return None if each has times of its own."""
    keys = [key for key in ("issued_s", "time_s") if key in rows]
    parts = {
        str(name): own.drop_duplicates(keys, keep="last") if is_log else in_order(own, notes)
        for name, own in rows.groupby("part", sort=False)
    }
    shared = pd.concat(parts.values()).drop_duplicates(keys).sort_values(keys)
    index = pd.MultiIndex.from_frame(shared[keys])

    def side_by_side(name: str) -> pd.DataFrame:
        columns = [own[name].set_axis(pd.MultiIndex.from_frame(own[keys])) for own in parts.values()]
        return pd.DataFrame(np.column_stack([column.reindex(index) for column in columns]))

    values = side_by_side("value").to_numpy(float)
    is_resting = _find_resting(~np.isnan(values))
    if any(len(own) < len(shared) for own in parts.values()):
        is_whole = (is_resting | ~np.isnan(values)).all(axis=1)
        # A member that begins late or ends early leaves a gap there, but is still on the same times.
        is_inside = np.maximum.accumulate(is_whole) & np.maximum.accumulate(is_whole[::-1])[::-1]
        if is_log or not is_whole.any() or is_whole[is_inside].mean() < LEAST_WHOLE_SHARE:
            return None
        if "length_s" in rows:
            lengths_s = side_by_side("length_s")
            if (lengths_s.max(axis=1) > lengths_s.min(axis=1)).any():
                return None
        elif _steps_differ(list(parts.values())):
            return None
    return Aligned(shared.drop(columns=["part", "value"]), list(parts), values, is_resting)


def _find_resting(has_value: np.ndarray) -> np.ndarray:
    is_resting = np.zeros_like(has_value)
    for one, other in combinations(range(has_value.shape[1]), 2):
        first, second = has_value[:, one], has_value[:, other]
        is_first = first[first != second]
        # Sensors that report a moment apart alternate on every row, and a register runs for a while.
        alternates = len(is_first) > 4 and np.diff(is_first).mean() > 0.8
        if (first & second).sum() <= MOST_SHARED * min(first.sum(), second.sum()) and not alternates:
            is_resting[:, one] |= second & ~first
            is_resting[:, other] |= first & ~second
    return is_resting


def _steps_differ(parts: list[pd.DataFrame]) -> bool:
    spacings_s = [np.diff(distinct(own["time_s"].to_numpy())) for own in parts]
    return len({commonest(own) for own in spacings_s if len(own) > 2}) > 1


def sum_rows(aligned: Aligned, notes: list[Note]) -> pd.DataFrame:
    values = np.where(aligned.is_resting, 0, aligned.values)
    is_lost = np.isnan(values) & ~np.isnan(values).all(axis=1, keepdims=True)
    if is_lost.any():
        row, member = np.argwhere(is_lost)[0]
        cause = (
            f"has a gap at {counted(is_lost.any(axis=1).sum(), 'time')} where a member of its sum has no "
            f"value, from {aligned.names[member]} at line {aligned.rows.index[row]}. Write 0 if it was idle"
        )
        notes.append(Note(cause, "file", ""))
    return aligned.rows.assign(value=values.sum(axis=1))


def sum_logs(rows: pd.DataFrame, are_ends: bool) -> pd.DataFrame:
    """Sum members whose values each hold until their next, at every time that any of them changes."""
    rows = rows.sort_values("time_s", kind="stable")
    shared, total = rows.drop_duplicates("time_s"), np.zeros(1)
    for _, own in rows.groupby("part"):
        values = own.drop_duplicates("time_s", keep="last").set_index("time_s")["value"]
        total = total + values.reindex(shared["time_s"], method="bfill" if are_ends else "ffill").to_numpy()
    return shared[["time_s"]].assign(value=total)


def resting_totals(aligned: Aligned, notes: list[Note]) -> list[pd.DataFrame]:
    """Return each register's rows, with its total standing still while it rests."""
    parts = []
    for name, values, is_resting in zip(aligned.names, aligned.values.T, aligned.is_resting.T, strict=True):
        if np.isnan(values).all():
            continue
        first = int(np.isnan(values).argmin())
        if is_resting[:first].any() and aligned.is_resting[first].any():
            cause = (
                f"has no total for {name} before line {aligned.rows.index[first]}, so it counts from there"
            )
            notes.append(Note(cause, "cumulative", ""))
        held = pd.Series(values).ffill().bfill().to_numpy()
        parts.append(aligned.rows.assign(value=np.where(is_resting, held, values)))
    return parts


def sum_counters(counters: list[Counter]) -> Counter:
    all_times_s = np.concatenate([counter.times_s for counter in counters])
    times_s, firsts = np.unique(all_times_s, return_index=True)
    totals, totals_then = np.zeros(len(times_s)), np.zeros(len(times_s))
    for counter in counters:
        latest = (np.searchsorted(counter.times_s, times_s, side="right") - 1).clip(min=0)
        totals_then += counter.totals_then[latest]
        if counter.on_change:
            totals += counter.totals[latest]
        else:
            between = np.interp(times_s, counter.times_s, counter.totals, left=np.nan, right=np.nan)
            totals += np.where(counter.times_s[latest] == times_s, counter.totals[latest], between)
    return Counter(
        times_s,
        np.concatenate([counter.lines for counter in counters])[firsts],
        totals,
        totals_then,
        max(counter.step_s for counter in counters),
        all(counter.is_regular for counter in counters),
        counters[0].on_change,
    )
