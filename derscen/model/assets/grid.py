"""The grid connection: equation (10)."""

from typing import Any

from pyomo.core import Var

from derscen.config import Grid
from derscen.model.parts import Limits, Part, Period

MOVEMENT_WEIGHT = 0.25  # keeps equal prices from giving import and export at once


def add(block: Any, grid: Grid, period: Period) -> Part:
    block.bought = Var(bounds=(0, period.now(grid.import_limit_kw)))
    block.sold = Var(bounds=(0, period.now(grid.export_limit_kw)))
    export_price = period.now(grid.import_price if grid.export_price is None else grid.export_price)
    return Part(
        supply_kw=block.bought - block.sold,
        readings={"import_kw": block.bought, "export_kw": block.sold},
        cost_per_hour=period.now(grid.import_price) * block.bought - export_price * block.sold,
        bought_kw=block.bought - block.sold,
        movement_kw=MOVEMENT_WEIGHT * block.sold,
        limits=Limits(import_kw=period.now(grid.import_limit_kw)),
    )
