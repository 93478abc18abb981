"""A wind or solar site that can be curtailed: equation (9)."""

from functools import partial
from typing import Any

from pyomo.core import Constraint, Var

from derscen.config import Site
from derscen.model.parts import Part, Period, Uncertain


def _add(kind: str, block: Any, site: Site, period: Period) -> Part:
    block.available = Var()
    block.below_zero = Var(bounds=(0, 0))
    block.used = Var(bounds=(0, site.capacity_kw))
    block.limit = Constraint(expr=block.used <= block.available + block.below_zero)
    return Part(
        supply_kw=block.used,
        readings={f"{kind}_used_kw": block.used, f"{kind}_kw": block.available},
        uncertain=Uncertain(
            quantity=f"{kind}_kw", observed=block.available, below_zero=block.below_zero, is_supply=True
        ),
        waste_kw=-block.used,  # curtailment, less the available power, which no decision changes
    )


add_wind = partial(_add, "wind")
add_solar = partial(_add, "solar")
