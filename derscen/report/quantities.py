"""What a schedule's quantities and a config's kinds are called. Any others go by their own names."""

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
}
_KINDS = {  # one, and several
    "storage": ("battery", "batteries"),
    "flexible_loads": ("flexible load", "flexible loads"),
    "generators": ("generator", "generators"),
    "wind": ("wind", "wind sites"),
    "solar": ("solar", "solar sites"),
    "vehicles": ("vehicle", "vehicles"),
    "heat_pumps": ("heat pump", "heat pumps"),
}


def unit_of(quantity: str) -> str:
    endings = (part.rpartition("_")[2] for part in quantity.split("_per_"))
    return "/".join(_UNITS.get(ending, ending) for ending in endings)


def quantity_name(quantity: str) -> str:
    return _QUANTITIES.get(quantity) or (quantity.rpartition("_")[0] or quantity).replace("_", " ")


def kind_name(kind: str, count: int = 1) -> str:
    """Such as `battery`, or `40 batteries`."""
    one, several = _KINDS.get(kind, (kind.replace("_", " "),) * 2)
    return one if count == 1 else f"{count:,} {several}"
