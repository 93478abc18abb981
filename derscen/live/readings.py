"""Judge single readings: which are absent, and which no sensor of this site can have measured."""

import math
from collections.abc import Sequence
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

from derscen.control.window import Window
from derscen.model.compiled import CompiledModel
from derscen.schema.units import finite_number, number_in

UNREAD_WORDS = frozenset(
    {"", "unavailable", "unknown", "none", "null", "nan", "inf", "-inf", "infinity", "-infinity"}
)
OVERFULL = 1.5  # times a store's highest level, since that may be a limit below its real size
BELOW_EMPTY = 0.01  # of that level: a sensor's drift
STRAY_C = 30.0  # outside a range of temperature
OVER_RATING, BELOW_ZERO = 1.25, 0.05  # of what a power could be: a sensor's error, and its offset
OVER_RECORD = 2  # times the highest recent load, on a site whose supply can fall short of it
FAR_OVER_RECORD, LEAST_FAULT_KW = 30, 60.0  # as for a spike in a meter file
STRANGE_PRICE_RANGES = 5  # this many times the width of the expected range of prices beyond it
HIGHEST_SPIKE = 400  # times a market's typical price: above real price caps, and below a slip to MWh


def reading_in(value: Any, key: str, currency: str | None) -> float:
    """A reading in its key's unit, or NaN if the sensor gave none. Raises ValueError if it is malformed."""
    if value is None or (isinstance(value, str) and value.strip().lower() in UNREAD_WORDS):
        return math.nan
    if isinstance(value, Real) and not isinstance(value, bool):
        with suppress(OverflowError):
            return float(value)
        return math.inf
    if isinstance(value, str) and value.split()[0].lower() in UNREAD_WORDS:  # as in "unavailable W"
        return math.nan
    return number_in(value, key, currency)


def percentage_in(value: Any) -> float | None:
    """The number in a reading such as "55%", which may be NaN; or None if it is not a percentage."""
    if not (isinstance(value, str) and value.rstrip().endswith("%")):
        return None
    number = value.rstrip()[:-1].strip()
    return math.nan if number.lower() in UNREAD_WORDS else float(finite_number(number))


def as_list(value: Any) -> list[Any]:
    is_list = isinstance(value, Sequence) and not isinstance(value, str)
    return list(value) if is_list or getattr(value, "ndim", 0) > 0 else [value]  # NumPy's and pandas' too


def holds_energy(model: CompiledModel, state: int) -> bool:
    """Whether a level counts up from empty, so that a percentage of it means something."""
    return model.layout.state_units[state] == "kWh" and bool(model.level_ranges[0][state] >= 0)


def is_possible_level(model: CompiledModel, state: int, level: float) -> bool:
    lowest, highest = (float(ends[state]) for ends in model.level_ranges)
    if holds_energy(model, state) or state in model.layout.peaks:
        return -BELOW_EMPTY * highest <= level < OVERFULL * highest or level == 0
    if model.layout.state_units[state] != "°C":
        return 2 * lowest - highest <= level <= 2 * highest - lowest
    reach = max(highest - lowest, STRAY_C)
    return min(lowest - reach, 0) <= level <= highest + reach  # a tank can be as cold as the mains


def possible_powers_kw(window: Window, power: int) -> tuple[float, float]:
    """The range outside which a reading of an uncertain power is a fault.

    A load cannot be far above both all that the site can be supplied with and its own record. Nor can it be
    dozens of times that record, which catches a fault on a site with a very high limit.
    """
    model, forecast = window.model, window.forecast
    if np.isfinite(capacity_kw := float(forecast.capacities_kw[power])):
        return -BELOW_ZERO * capacity_kw, OVER_RATING * capacity_kw
    supply_kw = (
        model.most_certain_supply_kw + forecast.capacities_kw[np.isfinite(forecast.capacities_kw)].sum()
    )
    record_kw = float(forecast.usual_highest_kw[power])
    highest_kw = max(OVER_RATING * float(supply_kw), OVER_RECORD * record_kw)
    if record_kw:
        highest_kw = min(highest_kw, max(FAR_OVER_RECORD * record_kw, LEAST_FAULT_KW))
    return -BELOW_ZERO * (record_kw or highest_kw), highest_kw


def usual_prices(window: Window) -> tuple[float, float, float]:
    """The lowest and the highest price that a plan expects, and how far beyond them one is strange."""
    model = window.model
    prices = np.array(model.prices_at(slice(None), window.forecast.price_offsets.T))
    lowest, highest = float(prices.min()), float(prices.max())
    return lowest, highest, STRANGE_PRICE_RANGES * max(highest - lowest, abs(highest), model.typical_price)
