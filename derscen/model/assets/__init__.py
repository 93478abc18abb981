"""One module for each kind of asset. Each adds its variables and constraints to a Pyomo block."""

from collections.abc import Callable
from typing import Any

from derscen.model.assets import flexible_load, generator, renewable, storage
from derscen.model.parts import Part, Period

# By the portfolio key under which assets of the kind are named.
NAMED_KINDS: dict[str, Callable[[Any, Any, Period], Part]] = {
    "storage": storage.add,
    "flexible_loads": flexible_load.add,
    "generators": generator.add,
    "wind": renewable.add_wind,
    "solar": renewable.add_solar,
}
