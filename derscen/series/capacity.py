"""Turns a history of wind or solar output into a share of capacity."""

from contextlib import suppress

import numpy as np

from derscen.series.intervals import Intervals
from derscen.series.notes import BadRows, FileFault, Note, counted, quote
from derscen.series.reading import Reading

LOWEST_SHARE = -0.05  # a stopped turbine or inverter draws a little power
HIGHEST_SHARE = 1.1
SPIKE_SHARE = 2
LEAST_PEAK_SHARE = 0.005  # a lower peak suggests a capacity given in kW for a column in MW
LEAST_OWN_PEAK_SHARE = 0.25  # a lower peak is unlikely to be the output of the site itself
KEEP_ADVICE = "to the sign of exports, positive or negative, if this is a meter's net flow"


def to_shares(
    reading: Reading,
    output: Intervals,
    file_peak: float,
    capacity: float | None,
    site_capacity_kw: float,
    notes: list[Note],
) -> Intervals:
    """Convert `output`, the readings in the window, to shares of capacity.

    The capacity is checked against the peak of the whole file, because the window may simply be calm.
    """
    capacity = _settle_capacity(reading, output, file_peak, capacity, site_capacity_kw, notes)
    output = _without_spikes(reading, output, capacity, notes)
    shares = output.values / capacity
    highest, lowest = shares.argmax(), shares.argmin()
    if shares[highest] > HIGHEST_SHARE and shares[lowest] >= LOWEST_SHARE:
        cause = (
            f"line {output.lines[highest]}: {_amount(reading, output.values[highest])} is far above the "
            f"capacity of {_amount(reading, capacity)}"
        )
        if reading.unit and reading.unit.kind == "share":
            raise FileFault(cause, "unit", "to the column's real unit")
        raise FileFault(cause, "capacity", _capacity_advice(reading))
    if shares[lowest] < LOWEST_SHARE:
        cause = (
            f"line {output.lines[lowest]}: {_amount(reading, output.values[lowest])} is too far below zero "
            f"for the output of a capacity of {_amount(reading, capacity)}"
        )
        raise FileFault(cause, "keep", f"{KEEP_ADVICE}, or else correct the value")
    for outside, where in ((shares < 0, "below zero"), (shares > 1, "above the capacity")):
        if outside.any():
            first_line = output.lines[outside.argmax()]
            cause = f"clipped {counted(outside.sum(), 'value')} slightly {where}, from line {first_line}"
            notes.append(Note(cause, "capacity", ""))
    return output.with_values(np.clip(shares, 0, 1))


def least_spike(reading: Reading, capacity: float | None, site_capacity_kw: float) -> float:
    """The output, in the column's unit, up to which a reading may be real however calm the rest are."""
    if reading.unit and reading.unit.kind == "share":
        return SPIKE_SHARE / reading.unit.factor
    return SPIKE_SHARE * (capacity or reading.header_capacity or reading.in_own_unit(site_capacity_kw))


def _without_spikes(reading: Reading, output: Intervals, capacity: float, notes: list[Note]) -> Intervals:
    """Drop rare readings far outside the capacity, as logger faults."""
    is_spike = (output.values > SPIKE_SHARE * capacity) | (output.values < LOWEST_SHARE * capacity)
    if is_spike.any():
        lines, amount = output.lines[is_spike], _amount(reading, output.values[is_spike][0])
        cause = f"line {lines[0]}: {amount} cannot come from a capacity of {_amount(reading, capacity)}"
        with suppress(BadRows):  # if there are many, the capacity checks report them
            BadRows(cause, lines).excuse(len(is_spike), notes, may_be_a_sign=True)
            return output.where(~is_spike)
    return output


def _settle_capacity(
    reading: Reading,
    output: Intervals,
    file_peak: float,
    given: float | None,
    site_capacity_kw: float,
    notes: list[Note],
) -> float:
    unit = reading.unit
    peaks = f"column {quote(reading.column)} peaks at {_amount(reading, file_peak)}"
    if unit and unit.kind == "share":
        if given not in (None, 1 / unit.factor):
            cause = f"column {quote(reading.column)} is already a share of capacity"
            raise FileFault(cause, "capacity", "only for a column of power or energy")
        if unit.name == "%" and 0 < file_peak <= 1:
            raise FileFault(f"{peaks}, so it may hold shares of 1", "unit", "to share if it does")
        return 1 / unit.factor

    if given is not None and not 0 < given < np.inf:
        raise FileFault(f"cannot have a capacity of {given:g}", "capacity", "above zero")
    if capacity := given or reading.header_capacity:
        if 0 < file_peak < LEAST_PEAK_SHARE * capacity:
            cause = f"{peaks}, so a capacity of {_amount(reading, capacity)} looks 1000 times too large"
            raise FileFault(cause, "capacity", _capacity_advice(reading))
        if reading.header_capacity not in (None, capacity):
            cause = f"states a capacity of {reading.header_capacity:.10g}, but {capacity:.10g} was used"
            notes.append(Note(cause, "capacity", ""))
        return capacity

    if unit:
        own = site_capacity_kw / unit.factor
        if own > 0 and file_peak >= LEAST_OWN_PEAK_SHARE * own and output.values.max() <= HIGHEST_SHARE * own:
            cause = (
                f"states no capacity, so it was taken as the output of this {site_capacity_kw:.10g} kW site"
            )
            notes.append(Note(cause, "capacity", _capacity_advice(reading)))
            return own
    raise FileFault(f"states no capacity, and {peaks}", "capacity", _capacity_advice(reading))


def _power_unit(reading: Reading) -> str:
    return reading.unit.name.removesuffix("h") if reading.unit and reading.unit.name != "share" else ""


def _amount(reading: Reading, value: float) -> str:
    return f"{value:.10g} {_power_unit(reading)}".strip()


def _capacity_advice(reading: Reading) -> str:
    unit = _power_unit(reading) or "the column's own unit (1 if it holds shares)"
    return f"to the capacity of the plant that the file describes, in {unit}"
