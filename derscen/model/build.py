"""Assemble each period's Pyomo model from the assets, and compile it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyomo.core import Block, ConcreteModel, Constraint, Objective, Var

from derscen.arrays import Floats
from derscen.config import Demand, Horizon, Portfolio
from derscen.lp.compile import CompiledModel, compile_model, typical_size
from derscen.model.assets import NAMED_KINDS, demand, grid
from derscen.model.compiled import Label, PeriodModel, PortfolioModel
from derscen.model.parts import Expression, Part, Period, Profiles

VIOLATION_COST_FACTOR = 20  # times the dearest energy, so that a violation is the last resort
BELOW_ZERO_MARGIN = 0.01  # above the value of energy, so that the slack is never worth using


@dataclass(frozen=True)
class _Assembly:
    parts: list[tuple[str, Part]]  # with the asset's name
    compiled: CompiledModel

    def total(self, field: str) -> Floats:
        return self.compiled.coefficients(sum(getattr(part, field) for _, part in self.parts))

    def rows(self, expressions: list[Expression]) -> Floats:
        rows = [self.compiled.coefficients(expression) for expression in expressions]
        return np.array(rows).reshape(len(rows), self.compiled.program.column_count + 1)

    def readings(self) -> dict[Label, Expression]:
        found = {Label(key, name): value for name, part in self.parts for key, value in part.readings.items()}
        return found | {
            Label(p.state.quantity, name): p.state.actual_kwh for name, p in self.parts if p.state
        }


def build_model(
    portfolio: Portfolio,
    horizon: Horizon,
    series: Profiles | None = None,
    price_offsets: Floats | None = None,
    peak_demand_kw: float = 0.0,
) -> PortfolioModel:
    """`price_offsets` holds, by period and price state, what may be added to the grid's prices."""
    offsets = np.zeros((horizon.periods, 1)) if price_offsets is None else price_offsets
    periods = [
        Period(index, horizon.periods, horizon.step_hours, series or {}, peak_demand_kw)
        for index in range(horizon.periods)
    ]
    assemblies = [_assemble(portfolio, period) for period in periods]
    programs = [assembly.compiled.program for assembly in assemblies]

    import_prices = periods[0].profile(portfolio.grid.import_price)[:, None] + offsets
    costs_per_kwh = np.array([program.cost for program in programs]) / horizon.step_hours
    dearest = float(np.abs(costs_per_kwh).max() + np.abs(offsets).max()) or 1.0
    scales = _Scales(
        power_kw=typical_size(np.array([program.column_unit for program in programs])),
        price=typical_size(import_prices if import_prices.any() else costs_per_kwh),
        dearest_price=dearest,
    )

    parts, compiled = assemblies[0].parts, assemblies[0].compiled
    states = [(name, part.state) for name, part in parts if part.state]
    uncertain = [(name, part.uncertain) for name, part in parts if part.uncertain]
    return PortfolioModel(
        periods=tuple(
            _period_model(assembly, horizon.step_hours, prices, offset, scales)
            for assembly, prices, offset in zip(assemblies, import_prices, offsets, strict=True)
        ),
        step_hours=horizon.step_hours,
        states=tuple(Label(state.quantity, name) for name, state in states),
        uncertain=tuple(Label(power.quantity, name) for name, power in uncertain),
        readings=tuple(assemblies[0].readings()),
        initial_state_kwh=np.array([state.initial_kwh for _, state in states], dtype=float),
        outgoing=compiled.columns(state.outgoing for _, state in states),
        below_zero=compiled.columns(power.below_zero for _, power in uncertain),
        exclusive=compiled.columns(v for _, part in parts for v in part.exclusive or ()).reshape(-1, 2),
    )


def _assemble(portfolio: Portfolio, period: Period) -> _Assembly:
    model = ConcreteModel()
    load = portfolio.demand or Demand(load_kw=0.0)
    assets: list[tuple[str, Any, Any]] = [
        (name, add, spec)
        for kind, add in NAMED_KINDS.items()
        for name, spec in getattr(portfolio, kind).items()
    ]
    assets += [("", demand.add, load), ("", grid.add, portfolio.grid)]
    model.assets = Block(range(len(assets)))  # numbered, because names are the user's own text
    parts = [(name, add(model.assets[at], spec, period)) for at, (name, add, spec) in enumerate(assets)]

    model.shed = Var(bounds=(0, None))
    model.shed_limit = Constraint(expr=model.shed <= sum(part.sheddable_kw for _, part in parts))
    shedding = Part(
        supply_kw=model.shed, readings={"shed_kw": model.shed}, cost_per_hour=load.shedding_cost * model.shed
    )
    parts.append(("", shedding))
    model.balance = Constraint(expr=sum(part.supply_kw for _, part in parts) == 0)
    model.cost = Objective(expr=period.hours * sum(part.cost_per_hour for _, part in parts))

    parameters = [part.state.incoming for _, part in parts if part.state]
    parameters += [part.uncertain.observed for _, part in parts if part.uncertain]
    return _Assembly(parts, compile_model(model, parameters))


@dataclass(frozen=True)
class _Scales:
    power_kw: float
    price: float
    dearest_price: float

    @property
    def violation_price(self) -> float:
        return VIOLATION_COST_FACTOR * self.dearest_price


def _period_model(
    assembly: _Assembly, hours: float, import_prices: Floats, offsets: Floats, scales: _Scales
) -> PeriodModel:
    program = assembly.compiled.program
    states = [part.state for _, part in assembly.parts if part.state]
    violation_kwh = assembly.rows([state.violation_kwh for state in states]).sum(axis=0)[:-1]
    bought_kw = assembly.total("bought_kw")[:-1]

    highest = _highest_energy_value(assembly, import_prices, scales)
    # More demand is worth something only where some supply has a negative price.
    supply_prices = np.where(bought_kw < 0, -1, 1) * program.cost / hours + offsets[:, None] * np.abs(
        bought_kw
    )
    lowest = supply_prices.min(axis=1)
    values = [
        highest if part.uncertain.is_supply else -lowest for _, part in assembly.parts if part.uncertain
    ]
    values_per_kwh = np.maximum(np.array(values).reshape(len(values), len(offsets)).T, 0)
    return PeriodModel(
        program=replace(
            program,
            cost=program.cost + scales.violation_price * violation_kwh,
            column_unit=scales.power_kw,
            cost_unit=typical_size(np.array([scales.price * hours])),
        ),
        real_cost=np.append(program.cost, program.offset),
        bought_kwh=hours * bought_kw,
        waste_kwh=hours * assembly.total("waste_kw")[:-1],
        movement_kwh=hours * assembly.total("movement_kw")[:-1],
        violation_kwh=violation_kwh,
        actual_state_kwh=assembly.rows([state.actual_kwh for state in states]),
        readings=assembly.rows(list(assembly.readings().values())),
        passive_state_kwh=np.array([state.passive_kwh for state in states], dtype=float),
        below_zero_costs=hours * (values_per_kwh + BELOW_ZERO_MARGIN * scales.price),
    )


def _highest_energy_value(assembly: _Assembly, import_prices: Floats, scales: _Scales) -> Floats:
    """The most that one more kWh can be worth, by price state. The lower, the sooner SDDP converges."""
    limits = [part.limits for _, part in assembly.parts]
    import_kw = sum(limit.import_kw for limit in limits)
    other_draw_kw = sum(limit.other_draw_kw for limit in limits)
    if import_kw >= other_draw_kw + sum(limit.sheddable_draw_kw for limit in limits):
        return import_prices
    can_always_charge = import_kw + sum(limit.generation_kw for limit in limits) >= other_draw_kw
    return np.full_like(import_prices, scales.dearest_price if can_always_charge else scales.violation_price)
