"""Numbers as text."""

import math


def amount(value: float, like: float | None = None) -> str:
    """With the digits that suit its size, or that of `like`."""
    digits = 0 if abs(value if like is None else like) >= 1000 else 2
    return f"{round(value, digits) + 0:,.{digits}f}"  # adding 0 turns -0.0 into 0.0


def interval(value: float, halfwidth: float, like: float | None = None) -> str:
    like = value if like is None else like
    return amount(value, like) + ("" if math.isnan(halfwidth) else f" ± {amount(halfwidth, like)}")
