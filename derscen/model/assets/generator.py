"""A controllable generator: equation (11)."""

from typing import Any

from pyomo.core import Var

from derscen.config import Generator
from derscen.model.parts import Limits, Part, Period


def add(block: Any, generator: Generator, period: Period) -> Part:
    max_kw = period.now(generator.max_kw)
    block.output = Var(bounds=(0, max_kw))
    return Part(
        supply_kw=block.output,
        readings={"generator_kw": block.output},
        cost_per_hour=period.now(generator.cost) * block.output,
        limits=Limits(generation_kw=max_kw),
    )
