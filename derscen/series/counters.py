"""Reads cumulative meter readings, which may reset, roll over or contain wrong values."""

import math
import re
from dataclasses import dataclass

import numpy as np

from derscen.series.intervals import Intervals
from derscen.series.notes import FileFault, Note, counted, quote
from derscen.series.resampling import Steps
from derscen.series.seconds import DAY_S, HOUR_S, spell_duration, to_index
from derscen.series.stamps import words

TOTAL_NAME = re.compile(r"cumul|kumul|today|lifetime|counter|register|meter reading|z(ä|ae)hlerstand")
SURE_RISES = 12  # this many rises with hardly a fall indicate a running total
BINARY_LIMITS = (2**16, 2**32)
ADVICE = "to true if it is one, or to false if it is the energy in each interval"


def check_is_no_total(values: np.ndarray, column: str, is_energy: bool, notes: list[Note]) -> None:
    """Refuse values that are clearly a running total, and warn if they may be one."""
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises, falls = changes[changes > 0], changes < 0
    shallow_falls = falls & (known[1:] > known[:-1] / 2)
    if len(rises) < 2 or falls.sum() > len(rises) / 4 or shallow_falls.sum() > len(rises) / 20:
        return
    cause = f"column {quote(column)} climbs like a meter's running total"
    has_signs = falls.any() or known[0] > 20 * np.median(rises)
    if is_energy and (TOTAL_NAME.search(words(column)) or (len(rises) >= SURE_RISES and has_signs)):
        raise FileFault(cause, "cumulative", ADVICE)
    if len(rises) >= SURE_RISES or (is_energy and has_signs):
        notes.append(Note(f"{cause}, but was not read as one", "cumulative", ADVICE))


@dataclass(frozen=True)
class Counter:
    """A meter's readings as totals that never fall."""

    times_s: np.ndarray
    lines: np.ndarray
    totals: np.ndarray  # NaN where a reading is missing or wrong
    totals_then: np.ndarray  # each uses no later reading, so a wrong reading is replaced by an estimate
    step_s: int
    is_regular: bool
    on_change: bool  # whether a missing row means that the total did not change

    def intervals(self, max_gap_hours: float) -> Intervals:
        """Return the energy between consecutive readings. It is NaN where they are too far apart."""
        known = np.flatnonzero(~np.isnan(self.totals))
        times_s, rises = self.times_s[known], np.diff(self.totals[known])
        spans_s = np.diff(times_s)
        usual_s = self.step_s if self.is_regular else 2 * np.median(np.diff(self.times_s))
        is_gap = (spans_s > usual_s + max_gap_hours * HOUR_S) & (rises > 0)
        if self.on_change:
            is_gap &= np.diff(known) > 1
        values = np.where(is_gap, np.nan, rises)
        lines = self.lines[known[1:]]
        return Intervals(times_s[:-1], times_s[1:], spans_s, values, lines, self.step_s, is_log=True)

    def as_known_in(self, steps: Steps) -> Intervals:
        """Return the energy in each step, using only readings that were available by the step's end."""
        edges_s = steps.edges_s
        latest = np.searchsorted(self.times_s, edges_s, side="right") - 1
        totals = self.totals_then[latest]
        if not self.on_change:
            oldest_s = min(steps.step_s, self.step_s) if self.is_regular else steps.step_s
            totals = np.where(edges_s - self.times_s[latest] < oldest_s, totals, np.nan)
        rises = np.diff(totals)
        if np.isnan(rises).all() and self.step_s > steps.step_s:
            cause = (
                f"has totals {spell_duration(self.step_s)} apart, so a step of "
                f"{spell_duration(steps.step_s)} "
                "is known only after it has ended, which a backtest and a max_gap_hours of 0 rule out"
            )
            raise FileFault(f"{cause}. Use a longer step, or finer readings", "file", "")
        return Intervals(
            edges_s[:-1], edges_s[1:], np.diff(edges_s), rises, self.lines[latest[1:]], steps.step_s
        )


def read_counter(
    rows: Intervals, timezone: str, counts_to_end: bool | None, on_change: bool, notes: list[Note]
) -> Counter:
    """Turn meter readings into totals that never fall.

    A reading is the total at its row's time, or at the end of its row's interval if `counts_to_end` is true.
    If that is None, it is inferred from the data.
    """
    times_s, readings, lines = rows.starts_s, rows.values, rows.lines
    wall_s = to_index(times_s).tz_localize("UTC").tz_convert(timezone).tz_localize(None).asi8
    falls = np.flatnonzero(np.diff(readings) < 0) + 1
    opens_days = len(falls) and np.mean((wall_s[falls] % DAY_S == 0) & (readings[falls] > 0)) > 0.5
    if counts_to_end is None and opens_days and not rows.is_log:
        cause = (
            "restarts above zero at midnight, so each total was taken to include the interval that it starts"
        )
        notes.append(Note(cause, "stamps", "to start to confirm it, or to end"))
        counts_to_end = True
    days = wall_s // DAY_S
    if counts_to_end:
        times_s = rows.ends_s
        if opens_days and wall_s[0] % DAY_S == 0:
            times_s, readings = np.append(rows.starts_s[0], times_s), np.append(0.0, readings)
            lines, days = np.append(lines[:1], lines), np.append(days[0], days)

    def unwind(keep: np.ndarray) -> tuple[np.ndarray, "_Unwinder"]:
        if keep.sum() < 2:
            raise FileFault("has only one reading, and a running total needs two", "cumulative", ADVICE)
        unwinder = _Unwinder(times_s[keep].tolist(), readings[keep].tolist(), days[keep].tolist(), on_change)
        totals = np.full(len(keep), np.nan)
        totals[keep] = unwinder.totals
        return totals, unwinder

    is_read = ~np.isnan(readings)
    totals_then, first_pass = unwind(is_read)
    wrong = np.flatnonzero(is_read)[first_pass.wrong]
    _require_few_falls(readings[is_read], lines[is_read])
    is_right = is_read.copy()
    is_right[wrong] = False
    totals, last_pass = unwind(is_right) if len(wrong) else (totals_then, first_pass)
    if len(wrong):
        cause = f"left out {counted(len(wrong), 'stray reading')} of its total, from line {lines[wrong[0]]}"
        notes.append(Note(cause, "cumulative", ""))
    if estimated := last_pass.estimated:
        cause = (
            f"does not show the energy just before {counted(len(estimated), 'reset')}, from line "
            f"{lines[is_right][estimated[0]]}, so it was taken to be as in the interval before"
        )
        notes.append(Note(cause, "cumulative", ""))
    return Counter(times_s, lines, totals, totals_then, rows.step_s, not rows.is_log, on_change)


def _require_few_falls(readings: np.ndarray, lines: np.ndarray) -> None:
    changes = np.diff(readings)
    falls, rises = changes < 0, changes > 0
    if falls.sum() > 2 and falls.sum() > 0.6 * rises.sum():
        cause = (
            f"falls {falls.sum():,} times and rises {rises.sum():,}, from line {lines[falls.argmax() + 1]}, "
            "unlike a running total"
        )
        raise FileFault(cause, "cumulative", "to false, or choose a column that counts one direction only")


class _Unwinder:
    """Corrects resets, rollovers and wrong readings in time order, using only earlier readings."""

    def __init__(self, times_s: list[int], readings: list[float], days: list[int], on_change: bool) -> None:
        self._times_s, self._readings, self._days, self._on_change = times_s, readings, days, on_change
        self._fastest = 0.0  # the highest rise so far, per second
        # The last reading before a jump, in case the meter returns to it.
        self._before_jump: int | None = None
        self._resets_daily = False
        self.totals = [0.0]
        self.wrong: list[int] = []
        self.estimated: list[int] = []
        for place in range(1, len(readings)):
            self.totals.append(self.totals[-1] + self._rise(place))

    def _rise(self, place: int) -> float:
        last, now = self._readings[place - 1 : place + 1]
        if now == last:
            return 0.0
        span_s = self._times_s[place] - self._times_s[place - 1]
        reach = self._fastest * span_s  # the most that the meter has been seen to count in such a time
        before, self._before_jump = self._before_jump, None
        if before is not None and self._comes_back(before, place, reach):
            counted_since = now - self._readings[before]
            # The readings in between were wrong, unless the meter was only idle, like an inverter at night.
            if place - before == 2 or counted_since > reach:
                self.wrong += range(before + 1, place)
            return max(0.0, counted_since - (self.totals[-1] - self.totals[before]))
        if now > last and not now > 10 * last > 10_000 * reach > 0:
            self._fastest = max(self._fastest, (now - last) / span_s)
            return now - last
        return self._rise_over_jump(place, reach)

    def _comes_back(self, before: int, place: int, reach: float) -> bool:
        earlier, jumped, now = self._readings[before], self._readings[place - 1], self._readings[place]
        is_no_new_count = self._days[before] == self._days[place] or earlier > 5 * reach
        return now >= earlier and now - earlier < abs(now - jumped) and is_no_new_count

    def _rise_over_jump(self, place: int, reach: float) -> float:
        last, now = self._readings[place - 1 : place + 1]
        is_new_day = self._days[place] != self._days[place - 1]
        self._before_jump = place - 1
        if 0.9 * last <= now < last and not (is_new_day and now <= reach):
            return 0.0  # noise in the last digits
        if 0 <= now < last / 2 and not self._resets_daily and (limit := _rollover_limit(last, reach)):
            return limit - last + now
        self._resets_daily |= is_new_day and now < last
        if 0 < now < last and (now <= 20 * reach or (not reach and now < last / 2)):
            self._before_jump = None if is_new_day else place - 1
            return now
        if place < 2 or self._on_change:
            return 0.0
        earlier_s, last_s, now_s = self._times_s[place - 2 : place + 1]
        estimate = (self.totals[-1] - self.totals[-2]) * min(1, (now_s - last_s) / (last_s - earlier_s))
        if estimate:
            self.estimated.append(place)
        return estimate


def _rollover_limit(last: float, reach: float) -> float | None:
    """Return the round number at which the meter was about to roll over, or None."""
    for limit in (10.0 ** (math.floor(math.log10(last)) + 1), *BINARY_LIMITS):
        if 0 < limit - last <= max(2 * reach, limit / 10_000) and last > 25 * reach:
            return limit
    return None
