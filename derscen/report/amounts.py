"""Numbers as text."""

import math


def amount(value: float, like: float | None = None) -> str:
    """With the digits that suit its size, or that of `like`."""
    digits = 0 if abs(value if like is None else like) >= 1000 else 2
    return f"{round(value, digits) + 0:,.{digits}f}"  # adding 0 turns -0.0 into 0.0


def interval(value: float, halfwidth: float, like: float | None = None) -> str:
    like = value if like is None else like
    return amount(value, like) + ("" if math.isnan(halfwidth) else f" ± {amount(halfwidth, like)}")


def scaled_unit(unit: str, largest: float) -> tuple[str, float]:
    """The unit that suits a size, and what to divide by. Only kW and kWh have larger ones."""
    if unit in ("kW", "kWh"):
        for prefix, divisor in (("G", 1e6), ("M", 1e3)):
            if abs(largest) >= divisor:
                return prefix + unit[1:], divisor
    return unit, 1.0


def size(value: float, unit: str) -> str:
    """Such as `3.68 kW` or `100 MWh`."""
    unit, divisor = scaled_unit(unit, value)
    return f"{float(f'{value / divisor:.4g}'):,g} {unit}"


def digits_for(largest: float) -> int:
    """The decimals that show three or four figures of the largest in a set of numbers."""
    return min(6, max(0, 2 - math.floor(math.log10(largest)))) if largest > 0 else 0
