"""Puts readings in order and gives each the interval that it covers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from derscen.series.notes import FileFault, Note, broken, counted
from derscen.series.seconds import (
    DAY_S,
    HOUR_S,
    MINUTE_S,
    commonest,
    distinct,
    runs,
    spell_duration,
    spell_time,
)

MAX_JUMP_YEARS = 10
NEW_STEP_ROWS = 24  # this many equal spacings in a run are a new step, not a run of gaps
MAX_IRREGULAR_SHARE = 0.2


@dataclass(frozen=True)
class Intervals:
    """In time order, without overlaps. A missing value is NaN."""

    starts_s: np.ndarray
    ends_s: np.ndarray
    lengths_s: np.ndarray  # what each value was measured over, even if the next reading cuts it short
    values: np.ndarray
    lines: np.ndarray
    step_s: int
    issued_s: np.ndarray | None = None  # in a file of forecasts, where only those of one issue never overlap

    def where(self, keep: np.ndarray) -> "Intervals":
        arrays: dict[str, Any] = {
            name: value[keep] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    def with_values(self, values: np.ndarray) -> "Intervals":
        return replace(self, values=values)


def build_intervals(rows: pd.DataFrame, are_ends: bool, notes: list[Note]) -> Intervals:
    rows = _in_order(rows, notes)
    return _cover(rows["time_s"].to_numpy(), rows["value"].to_numpy(), rows.index.to_numpy(), are_ends, notes)


def build_issues(rows: pd.DataFrame, are_ends: bool, notes: list[Note]) -> Intervals:
    """Each issue is a series of its own. One with a single row takes the step of the whole file."""
    rows = _in_order(rows, notes)
    times_s, values, issued_s = (rows[name].to_numpy() for name in ("time_s", "value", "issued_s"))
    lines = rows.index.to_numpy()
    all_s, firsts = np.unique(times_s, return_index=True)
    whole = _cover(all_s, values[firsts], lines[firsts], are_ends, [])
    own = replace(whole.where(np.searchsorted(all_s, times_s)), values=values, lines=lines, issued_s=issued_s)
    found: list[Note] = []
    for issue in runs(issued_s):
        if issue.stop - issue.start > 1:
            part = _cover(times_s[issue], values[issue], lines[issue], are_ends, found)
            own.starts_s[issue], own.ends_s[issue] = part.starts_s, part.ends_s
            own.lengths_s[issue] = part.lengths_s
    notes += found[:1]
    return own.where(np.argsort(own.starts_s, kind="stable"))


def _in_order(rows: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    keys = [key for key in ("issued_s", "time_s") if key in rows]
    rows = rows.assign(time_s=_without_jitter(rows["time_s"], notes)).sort_values(keys, kind="stable")
    return _without_duplicates(rows, keys, notes)


def _cover(
    stamps_s: np.ndarray, values: np.ndarray, lines: np.ndarray, are_ends: bool, notes: list[Note]
) -> Intervals:
    if len(stamps_s) < 2:
        raise broken("has only one time, which is too few to tell its step", "Give at least two rows")
    spacings_s = np.diff(stamps_s)
    _require_no_stray_date(stamps_s, lines)
    steps_s = _steps_s(spacings_s, lines, notes)
    spans_clock_change = (steps_s >= 3 * HOUR_S) & (np.abs(spacings_s - steps_s) == HOUR_S)
    inner_lengths_s = np.where(spans_clock_change, spacings_s, steps_s)
    _check_regularity(spacings_s, inner_lengths_s, lines, notes)

    if are_ends:
        lengths_s = np.insert(inner_lengths_s, 0, steps_s[0])
        starts_s, ends_s = stamps_s - np.minimum(lengths_s, np.insert(spacings_s, 0, steps_s[0])), stamps_s
    else:
        lengths_s = np.append(inner_lengths_s, steps_s[-1])
        starts_s, ends_s = stamps_s, stamps_s + np.minimum(lengths_s, np.append(spacings_s, steps_s[-1]))
    return Intervals(starts_s, ends_s, lengths_s, values, lines, commonest(steps_s))


def _without_jitter(times_s: pd.Series, notes: list[Note]) -> pd.Series:
    """Loggers and spreadsheets miss the minute by a few seconds."""
    spacings_s = np.diff(distinct(times_s.to_numpy()))
    if not len(spacings_s) or np.median(spacings_s) < 4 * MINUTE_S or not (spacings_s % MINUTE_S).any():
        return times_s
    rounded_s = (times_s + MINUTE_S // 2) // MINUTE_S * MINUTE_S
    moved = (rounded_s - times_s).abs() > 1
    if moved.any():
        cause = f"rounded {counted(moved.sum(), 'time')} to the minute, from line {moved.idxmax()}"
        notes.append(Note(cause, "file", ""))
    return rounded_s


def _without_duplicates(rows: pd.DataFrame, keys: list[str], notes: list[Note]) -> pd.DataFrame:
    is_repeat = rows.duplicated(keys)
    if not is_repeat.any():
        return rows
    filled = rows.dropna().drop_duplicates()
    conflicts = filled[filled.duplicated(keys, keep=False)]
    if len(conflicts):
        (line, time_s, value), (other_line, _, other_value) = (
            conflicts[["time_s", "value"]].head(2).itertuples(name=None)
        )
        cause = (
            f"lines {line} and {other_line} give different values, {value:.10g} and {other_value:.10g}, "
            f"for {spell_time(time_s)} UTC ({counted(conflicts['time_s'].nunique(), 'such time')} in all)"
        )
        raise FileFault(f"{cause}. Keep one row for each time, and one site or meter in a file", "file", "")
    cause = f"left out {counted(is_repeat.sum(), 'repeated row')}, from line {is_repeat.idxmax()}"
    notes.append(Note(cause, "file", ""))
    return pd.concat([filled, rows]).drop_duplicates(keys).sort_values(keys)


def _require_no_stray_date(stamps_s: np.ndarray, lines: np.ndarray) -> None:
    widest = np.diff(stamps_s).argmax()
    if stamps_s[widest + 1] - stamps_s[widest] > MAX_JUMP_YEARS * 366 * DAY_S:
        raise broken(
            f"jumps from {spell_time(stamps_s[widest])} (line {lines[widest]}) to "
            f"{spell_time(stamps_s[widest + 1])} (line {lines[widest + 1]}), past the limit of "
            f"{MAX_JUMP_YEARS} years between rows",
            "Correct the stray date",
        )


def _steps_s(spacings_s: np.ndarray, lines: np.ndarray, notes: list[Note]) -> np.ndarray:
    """The step in force at each spacing. It may change, as when a market moves to quarter-hours."""
    firsts = np.flatnonzero(np.diff(spacings_s, prepend=-1))
    settled = firsts[np.diff(firsts, append=len(spacings_s)) >= NEW_STEP_ROWS]
    if not len(settled):
        return np.full(len(spacings_s), commonest(spacings_s))
    latest = np.searchsorted(settled, np.arange(len(spacings_s)), side="right") - 1
    steps_s = spacings_s[settled[latest.clip(min=0)]]
    for change in np.flatnonzero(np.diff(steps_s))[:1]:
        cause = (
            f"changes its step from {spell_duration(steps_s[change])} to "
            f"{spell_duration(steps_s[change + 1])} at line {lines[change + 1]}"
        )
        notes.append(Note(cause, "file", ""))
    return steps_s


def _check_regularity(
    spacings_s: np.ndarray, steps_s: np.ndarray, lines: np.ndarray, notes: list[Note]
) -> None:
    is_irregular = spacings_s % steps_s != 0
    if is_irregular.any():
        first = is_irregular.argmax()
        cause = (
            f"has {counted(is_irregular.sum(), 'time')} off its step of {spell_duration(steps_s[first])}, "
            f"from line {lines[first + 1]}"
        )
        if is_irregular.mean() > MAX_IRREGULAR_SHARE:
            raise broken(cause, "Export the data at a regular step")
        notes.append(Note(f"{cause}; each value holds for a step or until the next", "file", ""))
