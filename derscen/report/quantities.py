"""How the report presents kinds of asset, scheduled quantities and parts of the bill.

These tables affect presentation only. A name that is missing from them is shown as it is written.
"""

from derscen.assets.grid import MOST_PEAK_CHARGES
from derscen.figures.colours import BLUE, INK, ORANGE, PURPLE, SKY, VERMILION

SITE_SECTIONS = ("grid", "demand", "shared_limits")  # the keys of a portfolio that hold no named assets
USED_POWER = {"wind_kw": "wind_used_kw", "solar_kw": "solar_used_kw"}  # by the power that was available
# The chart of demand and generation shows these quantities, in these colours.
DEMAND_AND_GENERATION = {
    "demand_kw": INK,
    "wind_kw": SKY,
    "wind_used_kw": BLUE,
    "solar_kw": "#E6C84F",
    "solar_used_kw": ORANGE,
    "generator_kw": PURPLE,
    "shed_kw": VERMILION,
}
# Every quantity but these goes into the assets' charts. These have other charts, or repeat other quantities.
NOT_IN_ASSET_CHARTS = (
    *DEMAND_AND_GENERATION,
    *("import_kw", "export_kw", "peak_kw", "import_price", "export_price"),
    *(f"peak_{number}_kw" for number in range(2, MOST_PEAK_CHARGES + 1)),
    *("cost", "violation_kwh", "shift_kw", "shifted_kwh"),
)
# The config keys that give an asset's size, each with its wording.
SIZE_WORDINGS = {
    "max_kwh": "{}",
    "power_kw": "{}",
    "capacity_kw": "{}",
    "max_kw": "up to {}",
    "charge_kw": "{} in",
    "discharge_kw": "{} out",
    "baseline_kw": "{}",
    "import_limit_kw": "{} in",
    "export_limit_kw": "{} out",
}
BILL_PARTS = {  # in the order of the bill's columns
    "import": "import",
    "export": "export",
    "peak": "peak charge",
    "standing": "standing charge",
    "fuel": "fuel",
    "wear": "wear",
    "running": "running",
    "shedding": "unserved demand",
    "other": "other",
}

_UNITS = {"kw": "kW", "kwh": "kWh", "c": "°C"}
_QUANTITIES = {
    "storage_kw": "batteries",
    "storage_kwh": "batteries",
    "vehicle_kw": "vehicles",
    "vehicle_kwh": "vehicles",
    "heat_pump_kw": "heat pumps",
    "flexible_kw": "flexible loads",
    "generator_kw": "generators",
    "wind_kw": "wind available",
    "solar_kw": "solar available",
    "shed_kw": "unserved",
    "indoor_c": "indoors",
    "heater_kw": "water heaters",
    "draw_kw": "hot water drawn",
    "tank_c": "hot water",
}
_KINDS = {  # singular and plural
    "storage": ("battery", "batteries"),
    "flexible_loads": ("flexible load", "flexible loads"),
    "generators": ("generator", "generators"),
    "wind": ("wind", "wind assets"),
    "solar": ("solar", "solar assets"),
    "vehicles": ("vehicle", "vehicles"),
    "heat_pumps": ("heat pump", "heat pumps"),
    "water_tanks": ("water tank", "water tanks"),
}


def unit_of(quantity: str) -> str:
    """Read the unit from the end of a name, such as kWh from `storage_kwh`."""
    endings = (part.rpartition("_")[2] for part in quantity.split("_per_"))
    return "/".join(_UNITS.get(ending, ending) for ending in endings)


def quantity_name(quantity: str) -> str:
    return _QUANTITIES.get(quantity) or (quantity.rpartition("_")[0] or quantity).replace("_", " ")


def kind_name(kind: str, count: int = 1) -> str:
    """Name a kind of asset, such as `battery` or `40 batteries`."""
    one, several = _KINDS.get(kind, (kind.replace("_", " "),) * 2)
    return one if count == 1 else f"{count:,} {several}"


def part_name(part: str, *, is_income: bool) -> str:
    """Name a part of the bill, such as `peak charge` or `export earnings`."""
    name = BILL_PARTS.get(part, part.replace("_", " "))
    return f"{name} earnings" if is_income and not name.endswith(("earnings", "income", "revenue")) else name
