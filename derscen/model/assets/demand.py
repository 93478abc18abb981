"""The inflexible demand, known or uncertain."""

from typing import Any

from pyomo.core import Constraint, Var

from derscen.config import Demand
from derscen.model.parts import Limits, Part, Period, Uncertain

PEAK_MARGIN = 1.25  # a fitted model can pass the history's peak


def add(block: Any, demand: Demand, period: Period) -> Part:
    if demand.load_kw is not None:
        load_kw = peak_kw = period.now(demand.load_kw)
        uncertain = None
    else:
        block.observed = Var()
        block.below_zero = Var(bounds=(0, 0))
        load_kw, peak_kw = block.observed + block.below_zero, PEAK_MARGIN * period.peak_demand_kw
        block.not_negative = Constraint(expr=load_kw >= 0)
        uncertain = Uncertain(
            quantity="demand_kw", observed=block.observed, below_zero=block.below_zero, is_supply=False
        )
    return Part(
        supply_kw=-load_kw,
        readings={"demand_kw": load_kw},
        uncertain=uncertain,
        sheddable_kw=load_kw,
        limits=Limits(sheddable_draw_kw=peak_kw),
    )
