"""Values with units, such as `50 MW` or `15 p/kWh`. The name of a key says which unit it is held in."""

import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from numbers import Integral, Real
from typing import Any

from derscen.schema.scalars import read_number
from derscen.schema.wording import shown
from derscen.series.units import COINS, HUNDREDTHS

DEFAULT_CURRENCY = "GBP"

_AMOUNT = re.compile(r"([-+]?)([£€$]?) ?([-+]?[\d.][\d._]*(?:[eE][-+]?\d+)?) ?([^\d,:.\s].*)")
_LONGEST_AMOUNT = 100
_NUMBER_FIXES = {
    r"[-+]?[\d.,]+\s*%": "A percentage suits only a share. Write the amount itself, in the key's unit",
    r"[-+£€$]*[\d.]+(,[\d.]+)+\D*": "Write decimals with a point (0.15), no thousands marks, "
    "and a space after each comma of a list",
    r"\d+:\d+(:\d+)?": "Write hours as a decimal: 1.5 for 1:30",
    r"[-+]?\.?(nan|inf|infinity)": "Write a finite number; for no limit, a large one",
    r".*\.(csv|tsv|txt|xlsx|parquet)": "Where a key takes a series, write {file: ...}",
    r".*\d.*": "Write digits alone, without spaces, and a unit only where the key has one",
}


@dataclass(frozen=True)
class _Measure:
    name: str
    examples: str
    factors: Mapping[str, Fraction]  # by unit, in lower case and without spaces
    zeros: Mapping[str, Fraction] = field(default_factory=dict)  # for scales with another zero, such as °F
    is_money: bool = False  # a currency and a slash stand before the unit


def _per(above: Mapping[str, Fraction], below: Mapping[str, Fraction]) -> dict[str, Fraction]:
    return {f"{top}/{bottom}": above[top] / below[bottom] for top in above for bottom in below}


def _spelled(factors: Mapping[str, Fraction | int]) -> dict[str, Fraction]:
    return {name: Fraction(factor) for names, factor in factors.items() for name in names.split()}


_KW = _spelled({"w wp": Fraction(1, 1000), "kw kwp": 1, "mw mwp": 1000, "gw gwp": 10**6})
_KWH = _spelled({"wh": Fraction(1, 1000), "kwh": 1, "mwh": 1000, "gwh": 10**6})
_SECONDS = _spelled(
    {
        "s sec second seconds": 1,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
_DEGREES = _spelled({"c k": 1, "f": Fraction(5, 9)})
_MONTH = _spelled({"month mo": 1})


def _duration(unit: str) -> _Measure:
    factors = {name: seconds / _SECONDS[unit] for name, seconds in _SECONDS.items()}
    return _Measure("duration", "s, min, h or days", factors)


_MEASURES = {  # matched against the end of a key's name; the first match wins
    "(price|cost)_per_kw": _Measure(
        "price of power",
        "{currency}/kW or {currency}/MW",
        {name: 1 / factor for name, factor in (_KW | _per(_KW, _MONTH)).items()},
        is_money=True,
    ),
    "(price|cost)(_per_kwh)?|offsets": _Measure(
        "price of energy",
        "{currency}/kWh or {currency}/MWh",
        {name: 1 / factor for name, factor in _KWH.items()},
        is_money=True,
    ),
    "kw_per_c": _Measure("power per degree", "kW/C or W/K", _per(_KW, _DEGREES)),
    "kwh_per_c": _Measure("heat capacity", "kWh/C or Wh/K", _per(_KWH, _DEGREES)),
    r"per_\w+": None,
    "kw": _Measure("power", "W, kW, MW or GW", _KW),
    "kwh": _Measure("energy", "Wh, kWh, MWh or GWh", _KWH),
    "seconds": _duration("s"),
    "hours": _duration("h"),
    "days": _duration("d"),
    "c": _Measure("temperature", "C, F or K", _DEGREES, {"f": Fraction(32), "k": Fraction("273.15")}),
}


def number_in(value: Any, key: str, currency: str | None = None) -> float:
    """Read a number, quoted or with a unit, in the unit of a key such as `storage_kwh.battery`.

    A price may name only `currency`, the study's. Raises ValueError with the cause and the fix.
    """
    number = finite_number(converted(value, key, currency))
    try:
        return float(number)
    except OverflowError:
        raise ValueError(f"{shown(value)} is too large. Check it") from None


def finite_number(value: Any) -> int | float:
    number = read_number(value) if isinstance(value, str) else value
    if isinstance(number, bool) or not isinstance(number, Real) or number != number:
        text = value.strip().lower()[:200] if isinstance(value, str) else ""
        fixes = (fix for pattern, fix in _NUMBER_FIXES.items() if re.fullmatch(pattern, text))
        raise ValueError(f"{shown(value)} is not a number. {next(fixes, 'Write one, such as 2 or 0.5')}")
    if isinstance(number, Integral):
        return int(number)
    if not math.isfinite(number):
        raise ValueError(f"{shown(value)} is not a finite number. Write one")
    return float(number)


def has_unit(key: str) -> bool:
    return _measure_of(key) is not None


def converted(value: Any, key: str, currency: str | None) -> Any:
    """Convert a value with a unit to a number in the unit of `key`. Return any other value unchanged."""
    if not isinstance(value, str) or len(value) > _LONGEST_AMOUNT or read_number(value) is not None:
        return value
    text = " ".join(unicodedata.normalize("NFKC", value).replace("\N{MINUS SIGN}", "-").split())
    measure, parts = _measure_of(key), _AMOUNT.fullmatch(text)
    number = read_number(parts[1] + parts[3]) if parts else None
    if (
        measure is None
        or parts is None
        or number is None
        or not abs(number) < math.inf
        or re.search("[.%]", parts[4])
    ):
        return value

    unit = re.sub(r" ?\bper\b ?", "/", parts[2] + parts[4].replace("GBp", "GBX").lower())
    unit = re.sub(r"°|deg(rees?)?| ", "", unit)
    coin, slash, rest = unit.partition("/")
    unit = rest if measure.is_money and slash else unit
    if unit not in measure.factors or (measure.is_money and not slash):
        examples = measure.examples.format(currency=currency or "")
        raise ValueError(f"{shown(value)} is not in a unit of {measure.name}. Write it in {examples}")
    amount = (Fraction(str(number)) - measure.zeros.get(unit, 0)) * measure.factors[unit]
    if measure.is_money:
        _require_own_coin(value, coin, currency)
        amount /= 100 if coin in HUNDREDTHS else 1
    return float(amount) if abs(amount) < 1e300 else math.inf


@lru_cache(maxsize=1024)
def _measure_of(key: str) -> _Measure | None:
    """Find what a key measures.

    In a dotted key, the first part with a unit decides, since asset names and positions follow it.
    """
    for part in key.split("."):
        for ending, measure in _MEASURES.items():
            if re.search(rf"(^|_)({ending})$", part):
                return measure
    return None


def _require_own_coin(value: str, coin: str, currency: str | None) -> None:
    own = (currency or "").strip().lower()
    if not coin or coin == own or set(COINS.get(coin, ())) & set(COINS.get(own, ())):
        return
    if currency is None:
        raise ValueError(
            f"{shown(value)} names a currency, and none is set to check it against. Leave it out"
        )
    raise ValueError(
        f"{shown(value)} is not in the study's currency, {currency}. Convert it, or set `currency`"
    )
