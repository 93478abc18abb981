"""Puts rows in order and gives each the interval that it covers."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from derscen.series import zones
from derscen.series.notes import BadRows, FileFault, Note, broken, counted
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
LOG_STEPS_S = (
    MINUTE_S,
    5 * MINUTE_S,
    15 * MINUTE_S,
    HOUR_S,
)  # a log has no step, and is shown at one of these


@dataclass(frozen=True)
class Intervals:
    """Values with the time interval that each covers, in order and without overlaps.

    Missing values are NaN.
    """

    starts_s: np.ndarray
    ends_s: np.ndarray
    lengths_s: np.ndarray  # what each value was measured over, even if the next reading cuts it short
    values: np.ndarray
    lines: np.ndarray
    step_s: int
    is_log: bool = False  # whether the readings are an event log, with no regular step
    issued_s: np.ndarray | None = None  # forecasts' issue times; intervals of different issues may overlap

    def where(self, keep: np.ndarray) -> "Intervals":
        arrays: dict[str, Any] = {
            name: value[keep] for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **arrays)

    def with_values(self, values: np.ndarray) -> "Intervals":
        return replace(self, values=values)

    def without(self, is_gap: np.ndarray) -> "Intervals":
        return self.with_values(np.where(is_gap, np.nan, self.values))


def without_strays(rows: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    """Drop rows dated far from the rest, such as the 1970-01-01 of a logger that has lost its clock."""
    times_s = distinct(rows["time_s"].to_numpy())
    jumps = np.flatnonzero(np.diff(times_s) > MAX_JUMP_YEARS * 366 * DAY_S)
    if not len(jumps):
        return rows
    eras = np.searchsorted(times_s[jumps], rows["time_s"])
    strays_s = rows["time_s"][eras != commonest(eras)]
    cause = (
        f"line {strays_s.index[0]}: {spell_time(strays_s.iloc[0])} is far from the other dates, past the "
        f"limit of {MAX_JUMP_YEARS} years between rows"
    )
    BadRows(cause, strays_s.index, "Correct the stray date").excuse(len(rows), notes)
    return rows.drop(strays_s.index)


def skips_steps(rows: pd.DataFrame) -> tuple[float, bool]:
    """Return the share of rows that are not one step after the last, and whether any leaves a gap."""
    times_s = distinct(_without_jitter(rows["time_s"], []).to_numpy())
    if len(times_s) < 3 or _states_lengths(rows):
        return 0.0, False
    spacings_s = np.diff(times_s)
    steps_s = _steps_s(spacings_s)
    return float((spacings_s != steps_s).mean()), bool((spacings_s > _lengths_s(spacings_s, steps_s)).any())


def has_no_step(rows: pd.DataFrame) -> bool:
    """Return whether the times are too irregular to have a fixed step."""
    times_s = distinct(_without_jitter(rows["time_s"], []).to_numpy())
    if len(times_s) < 3 or _states_lengths(rows):
        return False
    spacings_s = np.diff(times_s)
    steps_s = _steps_s(spacings_s)
    fits_by_chance = steps_s.max() <= MINUTE_S and (spacings_s == steps_s).mean() < 0.5
    return fits_by_chance or (spacings_s % _lengths_s(spacings_s, steps_s) != 0).mean() > MAX_IRREGULAR_SHARE


def build_log(rows: pd.DataFrame, are_ends: bool = False) -> Intervals:
    """Build intervals in which each value holds until the next.

    Of several in one second, the last is kept.
    """
    rows = rows.sort_values("time_s", kind="stable").drop_duplicates("time_s", keep="last")
    times_s = rows["time_s"].to_numpy()
    _require_two_times(times_s)
    # A log that begins a few seconds after the hour still covers that hour.
    if are_ends:
        edges_s = np.append(times_s[0] - 1, times_s)
    else:
        edges_s = np.append(times_s, (times_s[-1] // MINUTE_S + 1) * MINUTE_S)
        edges_s[0] -= edges_s[0] % MINUTE_S
    spacing_s = np.median(np.diff(times_s))
    step_s = next((step_s for step_s in LOG_STEPS_S if step_s >= spacing_s), HOUR_S)
    values, lines = rows["value"].to_numpy(), rows.index.to_numpy()
    return Intervals(edges_s[:-1], edges_s[1:], np.diff(edges_s), values, lines, step_s, is_log=True)


def build_intervals(rows: pd.DataFrame, are_ends: bool, notes: list[Note]) -> Intervals:
    """Build intervals from each row's stated duration, or else from the file's step."""
    rows = in_order(rows, notes)
    times_s, values, lines = rows["time_s"].to_numpy(), rows["value"].to_numpy(), rows.index.to_numpy()
    if _states_lengths(rows):
        return _cover_as_stated(times_s, rows["length_s"].to_numpy(), values, lines, notes)
    return _cover_by_step(times_s, values, lines, are_ends, notes)


def build_issues(rows: pd.DataFrame, are_ends: bool, notes: list[Note]) -> Intervals:
    """Build intervals for each forecast issue separately.

    An issue with one row uses the whole file's step.
    """
    rows = in_order(rows, notes)
    times_s, values, issued_s = (rows[name].to_numpy() for name in ("time_s", "value", "issued_s"))
    lines, stated_s = rows.index.to_numpy(), rows["length_s"].to_numpy() if "length_s" in rows else None
    whole = build_intervals(rows.drop(columns="issued_s").drop_duplicates("time_s"), are_ends, [])
    own = whole.where(np.searchsorted(distinct(times_s), times_s))
    own = replace(own, values=values, lines=lines, issued_s=issued_s)
    found: list[Note] = []
    for issue in runs(issued_s):
        if stated_s is not None and _lengths_fit(times_s[issue], stated_s[issue]):
            part = _cover_as_stated(times_s[issue], stated_s[issue], values[issue], lines[issue], found)
        elif issue.stop - issue.start > 1:
            part = _cover_by_step(times_s[issue], values[issue], lines[issue], are_ends, found)
        else:
            continue
        own.starts_s[issue], own.ends_s[issue] = part.starts_s, part.ends_s
        own.lengths_s[issue] = part.lengths_s
    notes += found[:1]
    return own.where(np.argsort(own.starts_s, kind="stable"))


def in_order(rows: pd.DataFrame, notes: list[Note]) -> pd.DataFrame:
    keys = [key for key in ("issued_s", "time_s") if key in rows]
    if not _states_lengths(rows):
        rows = rows.assign(time_s=_without_jitter(rows["time_s"], notes))
    return _without_duplicates(rows.sort_values(keys, kind="stable"), keys, notes)


def _without_jitter(times_s: pd.Series, notes: list[Note]) -> pd.Series:
    """Round times to the minute, since loggers and spreadsheets can be off by a few seconds."""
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
    filled = rows.dropna(subset="value").drop_duplicates([*keys, "value"])
    conflicts = filled.duplicated(keys, keep=False)
    if conflicts.any():
        _excuse_conflicts(filled[conflicts], len(rows), notes)
        filled = filled.assign(value=filled["value"].mask(conflicts))
    if is_repeat.sum() > filled.duplicated(keys).sum():
        cause = f"left out {counted(is_repeat.sum(), 'repeated row')}, from line {is_repeat.idxmax()}"
        notes.append(Note(cause, "file", ""))
    return pd.concat([filled, rows]).drop_duplicates(keys).sort_values(keys)


def _excuse_conflicts(conflicts: pd.DataFrame, row_count: int, notes: list[Note]) -> None:
    (line, time_s, value), (other_line, _, other_value) = conflicts[["time_s", "value"]].head(2).itertuples()
    cause = (
        f"lines {line} and {other_line} give different values, {value:.10g} and {other_value:.10g}, "
        f"for {spell_time(time_s)} UTC"
    )
    if zone := zones.zone_that_repeats(conflicts["time_s"].to_numpy()):
        cause += f", an hour that the clocks of {zone} show twice"
        raise FileFault(cause, "timezone", zones.ZONE_ADVICE)
    repair = "Keep one row for each time, or set the key where to one meter, or to a list of registers to sum"
    BadRows(cause, conflicts.index, repair).excuse(row_count, notes, may_be_a_sign=True)


def _states_lengths(rows: pd.DataFrame) -> bool:
    if "length_s" not in rows:
        return False
    times_s, firsts = np.unique(rows["time_s"], return_index=True)
    return _lengths_fit(times_s, rows["length_s"].to_numpy()[firsts])


def _lengths_fit(times_s: np.ndarray, lengths_s: np.ndarray) -> bool:
    """Return whether the stated durations are the rows' own.

    If most reach beyond the next row, they describe something else, such as a billing period.
    """
    overruns = lengths_s[:-1] > np.diff(times_s)
    return bool(overruns.sum() * 2 < np.isfinite(lengths_s).sum() - (len(times_s) > 1))


def _cover_as_stated(
    times_s: np.ndarray, stated_s: np.ndarray, values: np.ndarray, lines: np.ndarray, notes: list[Note]
) -> Intervals:
    until_next_s = np.append(np.diff(times_s), np.inf)
    # An end such as 00:14 or 00:14:59 names the last minute or second that the row holds for.
    is_last_moment = np.isin(stated_s % (5 * MINUTE_S), (4 * MINUTE_S, 5 * MINUTE_S - 1))
    rounded_s = np.ceil(stated_s / (5 * MINUTE_S)) * 5 * MINUTE_S
    is_last_moment &= (rounded_s <= until_next_s) & (is_last_moment.mean() > 0.5)
    stated_s = np.where(is_last_moment, rounded_s, stated_s + (until_next_s - stated_s == 1))
    step_s = commonest(stated_s[np.isfinite(stated_s)])
    lengths_s = np.where(np.isnan(stated_s), np.append(until_next_s[:-1], step_s), stated_s).astype("int64")
    if (overruns := lengths_s > until_next_s + MINUTE_S).any():
        cause = f"cut {counted(overruns.sum(), 'row')} short at the next one, from line {lines[overruns][0]}"
        notes.append(Note(cause, "file", ""))
    ends_s = times_s + np.minimum(lengths_s, until_next_s).astype("int64")
    return Intervals(times_s, ends_s, lengths_s, values, lines, step_s)


def _cover_by_step(
    times_s: np.ndarray, values: np.ndarray, lines: np.ndarray, are_ends: bool, notes: list[Note]
) -> Intervals:
    _require_two_times(times_s)
    spacings_s = np.diff(times_s)
    steps_s = _steps_s(spacings_s)
    for change in np.flatnonzero(np.diff(steps_s))[:1]:
        cause = (
            f"changes its step from {spell_duration(steps_s[change])} to "
            f"{spell_duration(steps_s[change + 1])} at line {lines[change + 1]}"
        )
        notes.append(Note(cause, "file", ""))
    inner_lengths_s = _lengths_s(spacings_s, steps_s)
    _check_regularity(spacings_s, inner_lengths_s, lines, notes)

    if are_ends:
        lengths_s = np.insert(inner_lengths_s, 0, steps_s[0])
        starts_s, ends_s = times_s - np.minimum(lengths_s, np.insert(spacings_s, 0, steps_s[0])), times_s
    else:
        lengths_s = np.append(inner_lengths_s, steps_s[-1])
        starts_s, ends_s = times_s, times_s + np.minimum(lengths_s, np.append(spacings_s, steps_s[-1]))
    return Intervals(starts_s, ends_s, lengths_s, values, lines, commonest(steps_s))


def _require_two_times(times_s: np.ndarray) -> None:
    if len(times_s) < 2:
        raise broken("has only one time, which is too few to tell its step", "Give at least two rows")


def _steps_s(spacings_s: np.ndarray) -> np.ndarray:
    """Return the step that applies between each pair of rows.

    It may change, as when a market moves to quarter-hours.
    """
    firsts = np.flatnonzero(np.diff(spacings_s, prepend=-1))
    settled = firsts[np.diff(firsts, append=len(spacings_s)) >= NEW_STEP_ROWS]
    if not len(settled):
        return np.full(len(spacings_s), commonest(spacings_s))
    latest = np.searchsorted(settled, np.arange(len(spacings_s)), side="right") - 1
    return spacings_s[settled[latest.clip(min=0)]]


def _lengths_s(spacings_s: np.ndarray, steps_s: np.ndarray) -> np.ndarray:
    spans_clock_change = (steps_s >= 3 * HOUR_S) & (np.abs(spacings_s - steps_s) == HOUR_S)
    return np.where(spans_clock_change, spacings_s, steps_s)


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
            raise broken(f"{cause}, so how long each row lasts is unknown", "Add a column of end times")
        notes.append(Note(f"{cause}; each value holds for a step or until the next", "file", ""))
