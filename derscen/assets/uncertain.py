"""How an asset declares a power that is known only when its period comes."""

import math
from dataclasses import dataclass
from typing import Literal

PatternName = Literal["wind", "solar", "demand"]


@dataclass(frozen=True)
class Pattern:
    """How a series behaves. Forecast models are chosen by these traits, and never by a kind of asset."""

    name: str
    is_supply: bool = False  # it lowers the net load, and its history is scaled to a capacity
    is_windy: bool = False  # its errors grow with its level, and last week says nothing of today
    is_dark_at_night: bool = False
    follows_people: bool = False  # it keeps local time, and has weekends and holidays


WIND = Pattern("wind", is_supply=True, is_windy=True)
SOLAR = Pattern("solar", is_supply=True, is_dark_at_night=True)
DEMAND = Pattern("demand", follows_people=True)
PRICE = Pattern("price", follows_people=True)
_POWER_PATTERNS = {pattern.name: pattern for pattern in (WIND, SOLAR, DEMAND)}


@dataclass(frozen=True, kw_only=True)
class UncertainPower:
    """Declares that one of an asset's powers is uncertain, such as a demand or a solar output.

    The uncertainty model is fitted to the asset's `history` key, and to its `forecast` key if it has one.

    Attributes:
        quantity: The power's name in the state that is passed to `decide`. It must end in `_kw`.
        like: Which built-in series it behaves like: `demand`, which consumes power, or `wind` or `solar`,
            which supply it.
        capacity_kw: The rated power of a supply. Its history is scaled to this capacity.
    """

    quantity: str
    like: PatternName = "demand"
    capacity_kw: float = math.inf

    @property
    def pattern(self) -> Pattern:
        return _POWER_PATTERNS.get(self.like, DEMAND)

    @property
    def problem(self) -> str | None:
        """What is wrong with this declaration, if anything is."""
        if self.like not in _POWER_PATTERNS:
            return f"an uncertain power cannot be like {self.like!r}. Use demand, wind or solar"
        if not self.quantity.endswith("_kw"):
            return f"its uncertain power, {self.quantity}, is in kW. End its name in _kw"
        if self.pattern.is_supply != math.isfinite(self.capacity_kw):
            return "give an uncertain power a capacity_kw if it is like wind or solar, and only then"
        return None


@dataclass(frozen=True)
class UncertainSeries:
    """An uncertain power or the market price, as a config holds it."""

    key: str  # of the section that holds its history and its forecast
    name: str  # in results
    pattern: Pattern
    capacity_kw: float = math.inf

    @property
    def history_key(self) -> str:
        return f"{self.key}.history"

    @property
    def forecast_key(self) -> str:
        return f"{self.key}.forecast"

    @property
    def series_keys(self) -> tuple[str, str]:
        return self.history_key, self.forecast_key
