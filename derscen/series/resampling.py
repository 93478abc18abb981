"""Cuts readings to a window, fills short gaps, and averages them onto a regular grid of steps."""

from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from derscen.series.intervals import Intervals
from derscen.series.notes import FileFault, Note, counted
from derscen.series.seconds import DAY_S, HOUR_S, distinct, runs, spell_duration, spell_time, to_index
from derscen.series.source import SeriesSource
from derscen.series.zones import first_instant_s

MAX_STEPS = 10_000_000


@dataclass(frozen=True)
class Steps:
    """The whole steps that lie in both the file and the window."""

    first_s: int
    step_s: int
    count: int

    @property
    def end_s(self) -> int:
        return self.first_s + self.count * self.step_s

    @property
    def edges_s(self) -> np.ndarray:
        return self.first_s + self.step_s * np.arange(self.count + 1)

    @property
    def index(self) -> pd.DatetimeIndex:
        index = _utc(self.edges_s[:-1])
        index.freq = pd.Timedelta(seconds=self.step_s)
        return index

    def cut(self, readings: Intervals) -> Intervals:
        """Return the readings that overlap these steps and have a value."""
        overlaps = (readings.ends_s > self.first_s) & (readings.starts_s < self.end_s)
        inside = readings.where(overlaps & ~np.isnan(readings.values))
        if not len(inside.values):
            cause = f"has no values from {spell_time(self.first_s)} to {spell_time(self.end_s)} UTC"
            raise FileFault(cause, "start", "and end to a window with data")
        return inside


def plan_steps(
    readings: Intervals,
    source: SeriesSource,
    timezone: str,
    step_s: int,
    origin: pd.Timestamp | None,
    notes: list[Note],
) -> Steps:
    file_start_s, file_end_s = int(readings.starts_s[0]), int(readings.ends_s.max())
    if origin is not None:
        origin_s = round(origin.timestamp())
    elif readings.step_s == step_s and not readings.is_log:
        origin_s = int(readings.starts_s[(readings.ends_s - readings.starts_s == step_s).argmax()])
    else:
        origin_s = file_start_s // DAY_S * DAY_S

    start_s = file_start_s if source.start is None else _instant_s(source.start, timezone)
    end_s = (
        file_end_s if source.end is None else _window_end_s(source.end, timezone, readings, origin_s, step_s)
    )
    covers = f"covers {spell_time(file_start_s)} to {spell_time(file_end_s)} UTC"
    if start_s >= file_end_s:
        raise FileFault(f"{covers}, but the window starts at {source.start}", "start", "within the file")
    if end_s <= file_start_s:
        raise FileFault(f"{covers}, but the window ends at {source.end}", "end", "within the file")
    if start_s >= end_s:
        raise FileFault(f"the window ends at {source.end}, before its start", "end", f"after {source.start}")
    if start_s < file_start_s:
        notes.append(Note(f"{covers}, so it lacks the start of the window, {source.start}", "start", ""))
    if end_s > file_end_s:
        notes.append(Note(f"{covers}, so it lacks the end of the window, {source.end}", "end", ""))

    start_s, end_s = max(start_s, file_start_s), min(end_s, file_end_s)
    first_s = start_s + (origin_s - start_s) % step_s
    count = (end_s - first_s) // step_s
    if count < 1:
        cause = f"{covers}, and no whole step of {spell_duration(step_s)} lies in both it and the window"
        raise FileFault(cause, "start", "and end further apart, or use a longer file")
    if count > MAX_STEPS:
        cause = f"{covers}: {count:,} steps of {spell_duration(step_s)}, past the limit of {MAX_STEPS:,}"
        raise FileFault(cause, "start", "and end to a shorter window")
    return Steps(first_s, step_s, count)


def _instant_s(bound: date, timezone: str, days_later: int = 0) -> int:
    if isinstance(bound, datetime) and bound.tzinfo is not None:
        return round(bound.timestamp())
    wall_s = np.array([bound], "datetime64[s]").astype("int64") + days_later * DAY_S
    # Far from today no zone has rules, and a bound such as 9999-12-31 only means "no bound".
    return int(first_instant_s(wall_s, timezone)[0] if 1900 <= bound.year <= 2200 else wall_s[0])


def _window_end_s(end: date, timezone: str, readings: Intervals, origin_s: int, step_s: int) -> int:
    """Return when the window ends.

    A date includes that whole day. A time includes the step that begins then, or else the reading that
    contains it.
    """
    if not isinstance(end, datetime):
        return _instant_s(end, timezone, days_later=1)
    end_s = _instant_s(end, timezone)
    if (end_s - origin_s) % step_s == 0:
        return end_s + step_s
    holder = np.searchsorted(readings.starts_s, end_s, side="right") - 1
    if holder < 0:
        return end_s
    return max(end_s, min(int(readings.ends_s[holder]), end_s + (origin_s - end_s) % step_s))


def resample(readings: Intervals, steps: Steps, max_gap_hours: float, notes: list[Note]) -> pd.Series:
    """Return each step's time-weighted mean, or NaN if part of it is unknown.

    The readings must come from `steps.cut`.
    """
    return pd.Series(_means(readings, steps, max_gap_hours, notes), steps.index)


def resample_issues(
    readings: Intervals, steps: Steps, max_gap_hours: float, notes: list[Note]
) -> tuple[pd.Series, pd.DataFrame]:
    """Resample forecasts.

    Return the latest value for each step, and a table of every issue's values with the columns `issued`,
    `time` and `value`.
    """
    assert readings.issued_s is not None
    order = np.argsort(readings.issued_s, kind="stable")
    issued_s = readings.issued_s[order]
    latest, parts = np.full(steps.count, np.nan), []
    first_notes: list[Note] = []
    for run in runs(issued_s):
        issue = readings.where(order[run])
        first = max(0, -((steps.first_s - issue.starts_s[0]) // steps.step_s))
        count = min(steps.count, (issue.ends_s[-1] - steps.first_s) // steps.step_s) - first
        if count < 1:
            continue
        own, found = Steps(steps.first_s + first * steps.step_s, steps.step_s, count), list[Note]()
        means = _means(issue, own, max_gap_hours, found)
        known = np.flatnonzero(~np.isnan(means))
        latest[first + known] = means[known]
        parts.append((np.full(len(known), issued_s[run.start]), first + known, means[known]))
        said = f"in its issue of {spell_time(issued_s[run.start])} UTC, and perhaps others,"
        first_notes = first_notes or [replace(note, cause=f"{said} {note.cause}") for note in found]
    if not parts:
        cause = f"has no issue that covers a whole step of {spell_duration(steps.step_s)}"
        raise FileFault(cause, "issue_column", "to the column that says when each forecast was issued")
    notes += first_notes
    issued_s, places, values = map(np.concatenate, zip(*parts, strict=True))
    issues = pd.DataFrame({"issued": _utc(issued_s), "time": steps.index[places], "value": values})
    return pd.Series(latest, steps.index), issues


def _utc(times_s: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(to_index(times_s).as_unit("us"), tz="UTC", name="time")


def _means(readings: Intervals, steps: Steps, max_gap_hours: float, notes: list[Note]) -> np.ndarray:
    edges_s = steps.edges_s
    # Split time at every edge, so that each piece lies within one step and within one reading or gap.
    cuts_s = np.concatenate([edges_s, readings.starts_s, readings.ends_s]).clip(steps.first_s, steps.end_s)
    cuts_s = distinct(cuts_s)
    piece_starts_s, piece_lengths_s = cuts_s[:-1], np.diff(cuts_s)

    # Gap i lies before reading i. Those at the two ends have one neighbour, and are never filled.
    gap_starts_s = np.append(steps.first_s, readings.ends_s)
    gap_lengths_s = np.append(readings.starts_s, steps.end_s) - gap_starts_s
    is_short = gap_lengths_s <= max_gap_hours * HOUR_S
    is_short[[0, -1]] = False

    gap = np.searchsorted(readings.starts_s, piece_starts_s, side="right")
    is_read = piece_starts_s < gap_starts_s[gap]
    middles_s = (readings.starts_s + readings.ends_s) / 2
    bridged = np.interp(piece_starts_s + piece_lengths_s / 2, middles_s, readings.values)
    pieces = np.where(is_read, readings.values[gap - 1], np.where(is_short[gap], bridged, np.nan))
    step_of_piece = (piece_starts_s - steps.first_s) // steps.step_s
    weights = piece_lengths_s / piece_lengths_s.max()
    means = np.bincount(step_of_piece, pieces * weights) / np.bincount(step_of_piece, weights)

    notes += _gap_notes(readings.step_s, gap_starts_s, gap_lengths_s, is_short, max_gap_hours)
    notes += _step_notes(readings, steps)
    return means


def _gap_notes(
    step_s: int, starts_s: np.ndarray, lengths_s: np.ndarray, is_short: np.ndarray, max_gap_hours: float
) -> list[Note]:
    def describe(chosen: np.ndarray) -> str:
        longest = np.where(chosen, lengths_s, 0).argmax()
        missing = int(np.ceil(lengths_s[chosen] / step_s).sum())
        return (
            f"{counted(missing, 'missing value')} in {counted(chosen.sum(), 'gap')} (the longest is "
            f"{spell_duration(lengths_s[longest])} from {spell_time(starts_s[longest])} UTC)"
        )

    notes = []
    if (filled := is_short & (lengths_s > 0)).any():
        notes.append(
            Note(f"filled {describe(filled)} by interpolation", "max_gap_hours", "to 0 to fill none")
        )
    if (unfilled := ~is_short & (lengths_s > 0)).any():
        cause = (
            f"left {describe(unfilled)} unfilled, because each gap is over {max_gap_hours:g} h or at an end "
            "of the data"
        )
        notes.append(Note(cause, "max_gap_hours", ""))
    return notes


def _step_notes(readings: Intervals, steps: Steps) -> list[Note]:
    if readings.is_log:
        return []
    step, longest_s = spell_duration(steps.step_s), readings.lengths_s.max()
    if longest_s > steps.step_s:
        cause = f"has values {spell_duration(longest_s)} apart, each held constant over the steps of {step}"
        return [Note(cause, "file", "")]
    straddles = (readings.starts_s - steps.first_s) % steps.step_s + readings.lengths_s > steps.step_s
    if straddles.any():
        cause = f"has {counted(straddles.sum(), 'value')} lying across two steps of {step}, shared by time"
        return [Note(cause, "file", "")]
    return []
