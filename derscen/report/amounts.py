"""Numbers, and how they are rounded and written."""

import math
from dataclasses import dataclass
from typing import Self

from derscen.schema.wording import rounded


@dataclass(frozen=True)
class Amount:
    """A number with the way to print it. A value of NaN is printed as `n/a`."""

    value: float
    decimals: int | None = None  # None prints the value unrounded, with no thousands separators
    halfwidth: float = math.nan  # of the 95% confidence interval, if there is one
    is_percent: bool = False  # the value and the half-width are in percent
    is_signed: bool = False  # a positive value gets a plus sign

    @classmethod
    def rounded(cls, value: float, halfwidth: float = math.nan, like: float | None = None) -> Self:
        """Round to two decimals, or to none from 1,000 up. Give `like` to go by that number's size."""
        return cls(value, 0 if abs(value if like is None else like) >= 1000 else 2, halfwidth)

    def __str__(self) -> str:
        if math.isnan(self.value):
            return "n/a"
        value, halfwidth = self.written(sign="+" if self.is_signed else "", separator=",")
        return f"{value} ± {halfwidth}" if halfwidth else value

    def written(self, sign: str = "", separator: str = "") -> tuple[str, str]:
        """Return the value and the half-width as text. One that is missing is empty."""
        if math.isnan(self.value):
            return "", ""
        digits = ".15g" if self.decimals is None else f"{separator}.{self.decimals}f"
        value = f"{self.value:{sign}z{digits}}{'%' if self.is_percent else ''}"  # z prints -0.00 as 0.00
        return value, "" if math.isnan(self.halfwidth) else f"{self.halfwidth:{digits}}"


def amount(value: float, like: float | None = None) -> str:
    """Write a number for use in a sentence."""
    return str(Amount.rounded(value, like=like))


def interval(value: float, halfwidth: float, like: float | None = None) -> str:
    """Write a number and its confidence interval for use in a sentence."""
    return str(Amount.rounded(value, halfwidth, like))


def in_words(number: Amount, unit: str) -> tuple[str, str]:
    """Write a number by itself, and what follows it: its interval and its unit."""
    value, halfwidth = number.written(separator=",")
    return value, f"± {halfwidth} {unit}" if halfwidth else unit


def scaled_unit(unit: str, largest: float) -> tuple[str, float]:
    """Choose a unit that suits a size, and return it with its divisor. Only kW and kWh are scaled up."""
    if unit in ("kW", "kWh"):
        for prefix, divisor in (("G", 1e6), ("M", 1e3)):
            if abs(largest) >= divisor:
                return prefix + unit[1:], divisor
    return unit, 1.0


def size(value: float, unit: str) -> str:
    """Write a size in a unit that suits it, such as `3.68 kW` or `100 MWh`."""
    unit, divisor = scaled_unit(unit, value)
    return f"{rounded(value / divisor)} {unit}"


def digits_for(largest: float) -> int:
    """Return the number of decimals that shows at least three significant figures of `largest`."""
    return min(6, max(0, 2 - math.floor(math.log10(largest)))) if largest > 0 else 0
