"""Units of power, energy and price, as they appear in column names."""

import re
from dataclasses import dataclass
from typing import Any, Literal

Kind = Literal["power", "energy", "price", "share", "temperature", "other"]

KILO_FACTORS = {"": 1e-3, "k": 1.0, "m": 1e3, "g": 1e6}
# A dollar sign or a cent belongs to several currencies.
DOLLARS = ("USD", "CAD", "AUD", "NZD", "SGD")
CODES = (*DOLLARS, "GBP", "EUR", "CHF", "DKK", "NOK", "SEK", "PLN", "CZK", "HUF", "RON", "JPY", "CNY", "INR")
MAIN_COINS = {code.lower(): (code,) for code in (*CODES, "ZAR", "BRL", "MXN", "KRW", "TRY", "BGN")} | {
    "£": ("GBP",),
    "€": ("EUR",),
    "euro": ("EUR",),
    "$": DOLLARS,
}
HUNDREDTHS = (
    dict.fromkeys(("p", "pence", "gbx"), ("GBP",))
    | dict.fromkeys(("c", "¢", "ct", "cts", "cent", "cents"), ("EUR", "ZAR", *DOLLARS))
    | dict.fromkeys(("c€", "€ct", "€c", "eurocent", "eurocents", "ct eur", "cent eur"), ("EUR",))
    | dict.fromkeys(("øre", "öre", "ore"), ("DKK", "NOK", "SEK"))
    | dict.fromkeys(("rp", "rappen"), ("CHF",))
)
COINS = MAIN_COINS | HUNDREDTHS
COIN = "|".join(map(re.escape, sorted(COINS, key=len, reverse=True)))

PRICE = re.compile(rf"(?:(?<![a-z\d])({COIN})\.? ?(?:/|per | )|/|\bper ) ?([kmg]?)wh(?![a-z])")
WATTS = re.compile(r"(?<![a-z/\d])([kmg]?)w(h?)(/h)?(?![a-z\d]| ?/| per )")
RATING = re.compile(r"(?<![\w.])\d[\d.,]* [kmg]?wh?\b")  # "2 MW turbine" names a size, not the unit
SHARE = re.compile(r"\b(share|fraction|p\.?u|cf|(capacity|load) factor)\b")
DEGREES = re.compile(r"(?:[°º] ?|\bdeg(?:rees?)?\.? ?)([cfk])\b|\b(celsius|fahrenheit|kelvin)\b")
DEGREE_LETTER = re.compile(r"(?:temp|t2m|bulb).*[ (\[]([cfk])[)\]]?$")  # elsewhere a letter may be a phase
OTHER_UNIT = re.compile(r"m/s|km/h|mph|k?w/m2|°.?|deg(rees?| ?[cf])?|k?va(rh?)?|hz|hpa|rpm")


@dataclass(frozen=True)
class Unit:
    name: str
    kind: Kind
    factor: float  # to kW, to kWh, to currency per kWh, or to a share of 1
    currencies: tuple[str, ...] = ()  # the currencies that the unit may mean; empty if it names none
    offset: float = 0.0  # added after the factor, to reach degrees Celsius

    def converts_to(self, other: "Unit") -> bool:
        same_money = not (self.currencies and other.currencies) or set(self.currencies) & set(
            other.currencies
        )
        return self == other or (self.kind == other.kind != "other" and bool(same_money))

    def convert(self, values: Any, other: "Unit") -> Any:
        return values * (self.factor / other.factor) + (self.offset - other.offset) / other.factor


TEMPERATURES = {
    "c": Unit("°C", "temperature", 1.0),
    "f": Unit("°F", "temperature", 5 / 9, offset=-160 / 9),
    "k": Unit("K", "temperature", 1.0, offset=-273.15),
}


def named_unit(name: str) -> Unit | None:
    """Parse text that is known to name a unit, so that a lone C, F or K is a temperature."""
    return TEMPERATURES.get(name.strip("[]() ").lower()) or find_unit(name)


def find_unit(label: str) -> Unit | None:
    """Find the unit in a column name or a `unit` key. Text in brackets takes priority."""
    label = re.sub(r"(?<=[a-z])(?=[kKMG]W)", " ", label).replace("GBp", "GBX").replace("_", " ").lower()
    if price := PRICE.search(label):
        return _price_unit(price, label)
    if (degrees := DEGREES.search(label) or DEGREE_LETTER.search(label)) and not _unit_in_watts(label):
        return TEMPERATURES[degrees[degrees.lastindex or 0][0]]
    for text in (*re.findall(r"[(\[]([^)\]]*)", label), label):
        if unit := _unit_in(RATING.sub("", text).strip()):
            return unit
    return None


def looks_like_unit(cell: str) -> bool:
    """Whether a cell holds a unit and nothing else, as in a row of units under a header."""
    text = cell.strip("[]() ").lower()
    return text == "%" or any(pattern.fullmatch(text) for pattern in (PRICE, WATTS, DEGREES, OTHER_UNIT))


def _unit_in(text: str) -> Unit | None:
    if OTHER_UNIT.fullmatch(text):
        return Unit(text, "other", 1.0)
    if unit := _unit_in_watts(text):
        return unit
    if "%" in text or re.search(r"\b(percent|pct)\b", text):
        return Unit("%", "share", 0.01)
    return Unit("share", "share", 1.0) if SHARE.search(text) else None


def _unit_in_watts(text: str) -> Unit | None:
    watts = {
        (match[1], bool(match[2] and not match[3]))
        for match in WATTS.finditer(text)
        if match[0] != "w"
        or text == "w"
        or text.endswith("power w")  # a lone W may be a point of the compass
    }
    if len(watts) != 1:
        return None
    prefix, is_energy = watts.pop()
    name = _spell_prefix(prefix) + ("Wh" if is_energy else "W")
    return Unit(name, "energy" if is_energy else "power", KILO_FACTORS[prefix])


def _price_unit(price: re.Match[str], label: str) -> Unit | None:
    coin, prefix = price[1] or "", price[2]
    if not coin:
        if not re.search(r"(^|[(\[)\]]|price|cost|currency|rate|tariff|preis) ?$", label[: price.start()]):
            return None  # an unknown coin, or no money at all, as in gCO2/kWh
        coin = next((word for word in re.findall(r"[^\s()\[\],]+", label) if word in COINS), "")
    factor = (0.01 if coin in HUNDREDTHS else 1.0) / KILO_FACTORS[prefix]
    money = coin if coin in HUNDREDTHS else coin.upper() or "currency"
    return Unit(f"{money}/{_spell_prefix(prefix)}Wh", "price", factor, COINS.get(coin, ()))


def _spell_prefix(prefix: str) -> str:
    return prefix if prefix == "k" else prefix.upper()
