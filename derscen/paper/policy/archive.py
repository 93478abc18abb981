"""The stored form of the study's policy.

The classes here, with their names and fields, are the format. They hold only what deciding and validating
need, as dense arrays, so the compiled model can change without making stored policies unreadable.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.clock import Clock
from derscen.control.cuts import Cuts
from derscen.forecast.process import PowerProcess, PriceChain
from derscen.lp import LinearProgram
from derscen.lp.forms import AffineForms
from derscen.model.compiled import VIOLATION_COST_FACTOR, CompiledModel, Layout, SiteRules, Switch
from derscen.model.labels import Label
from derscen.paper.policy.policy import StudyPolicy
from derscen.sddp.archive import from_arrays, to_arrays
from derscen.sddp.cuts import CutTable
from derscen.sddp.problem import Outcomes
from derscen.sddp.risk import MeanCVaR, is_risk_neutral

POLICY_FILE = "sddp/policy.npz"


@dataclass(frozen=True, eq=False)
class PeriodModel:
    """Arrays are linear forms in the columns. Those called affine end with a constant."""

    program: LinearProgram  # its cost includes the penalty on misses
    real_cost: Floats  # affine
    bought_kwh: Floats
    waste_kwh: Floats
    movement_kwh: Floats
    violation_kwh: Floats
    actual_state_kwh: Floats  # affine, by state
    readings: Floats  # affine, by label
    below_zero_costs: Floats
    misses: Floats | None = None  # affine, by state; from format 2
    passive_state_kwh: Floats | None = None  # up to format 2, and never read


@dataclass(frozen=True, eq=False)
class PortfolioModel:
    periods: tuple[PeriodModel, ...]
    step_hours: float
    states: tuple[Label, ...]
    uncertain: tuple[Label, ...]
    readings: tuple[Label, ...]
    initial_state_kwh: Floats
    outgoing: Ints
    below_zero: Ints
    exclusive: Ints
    # From format 2. Before it, every state was in kWh.
    state_units: tuple[str, ...] = ()
    kwh_per_unit: tuple[float, ...] = ()
    switches: tuple[Switch, ...] = ()
    peak_rise: tuple[int, ...] = ()
    batteries: Ints | None = None  # from format 3. Before it, they were the states named storage_kwh
    rules: SiteRules | None = None  # from format 3, as are the prices that decisions put on a reserve
    least_shedding_price: float = 0.0
    reserve_price: float = 0.0


@dataclass(frozen=True, eq=False)
class CutPolicy:
    model: PortfolioModel
    powers: PowerProcess
    prices: PriceChain
    cuts: CutTable
    floors: Floats
    is_risk_neutral: bool
    times_of_day_utc: tuple[str, ...]
    cvar: tuple[float, ...] = ()  # the weight and the tail; from format 2


_CLASSES = (
    CutPolicy,
    PortfolioModel,
    PeriodModel,
    LinearProgram,
    PowerProcess,
    Outcomes,
    PriceChain,
    Label,
    Switch,
    SiteRules,
)


def policy_to_arrays(policy: StudyPolicy) -> dict[str, Any]:
    model, layout, cuts, risk = policy.model, policy.model.layout, policy.cuts, policy.risk or MeanCVaR()
    periods = tuple(
        PeriodModel(
            model.program(at, model.penalised_cost[at]),
            np.append(model.cost[at], model.fixed_cost[at]),
            model.bought_kwh[at],
            model.waste_kwh[at],
            model.movement_kwh[at],
            model.violation_kwh[at],
            actual_state_kwh=model.levels.dense(at, model.width),
            readings=model.readings.dense(at, model.width),
            below_zero_costs=policy.slack_costs[at],
            misses=model.misses.dense(at, model.width),
        )
        for at in range(len(model))
    )
    stored = PortfolioModel(
        *(periods, model.hours, layout.states, layout.uncertain, layout.readings, layout.initial_levels),
        *(layout.outgoing, layout.below_zero, layout.exclusive, layout.state_units),
        kwh_per_unit=tuple(layout.kwh_per_unit.tolist()),
        switches=layout.switches,
        peak_rise=tuple(layout.peak_rises.tolist()),
        batteries=layout.batteries,
        rules=layout.rules,
        least_shedding_price=model.least_shedding_price,
        reserve_price=model.reserve_price,
    )
    table = [[cuts.at(at, node) for node in range(cuts.counts.shape[1])] for at in range(len(model))]
    uncertainty, neutral = (policy.powers, policy.prices), is_risk_neutral(risk)
    return to_arrays(
        CutPolicy(
            stored,
            *uncertainty,
            table,
            cuts.floors,
            neutral,
            policy.times_of_day_utc,
            (risk.weight, risk.tail),
        )
    )


def policy_from_arrays(arrays: Mapping[str, Any]) -> StudyPolicy:
    stored: CutPolicy = from_arrays(arrays, _CLASSES)
    return StudyPolicy(
        _compiled(stored.model, _layout(stored.model, stored.powers), stored.prices),
        stored.powers,
        stored.prices,
        Cuts.of(stored.cuts, stored.floors),
        np.array([period.below_zero_costs for period in stored.model.periods]),
        MeanCVaR(*stored.cvar) if stored.is_risk_neutral or stored.cvar else None,
        stored.times_of_day_utc,
    )


def _layout(stored: PortfolioModel, powers: PowerProcess) -> Layout:
    first, count = stored.periods[0], len(stored.states)
    assets = [label.asset for label in stored.readings]
    parts = {asset: at for at, asset in enumerate(dict.fromkeys(filter(None, assets)))}
    demand_part, grid_part = len(parts), len(parts) + 1
    imported, exported, shed = (
        int(first.readings[stored.readings.index(Label(quantity, ""))].argmax())
        for quantity in ("import_kw", "export_kw", "shed_kw")
    )
    named_batteries = np.flatnonzero([label.quantity == "storage_kwh" for label in stored.states])
    set_points = np.array([assets.index(asset) for asset in parts], dtype=int)
    owners = np.vstack(
        [first.readings[set_points, :-1] != 0, np.ones((1, first.readings.shape[1] - 1), bool)]
    ).argmax(axis=0)
    return Layout(
        readings=stored.readings,
        set_points=set_points,
        cost_terms=(Label("running", ""),),
        states=stored.states,
        state_units=stored.state_units or ("kWh",) * count,
        state_parts=np.array([parts.get(label.asset, grid_part) for label in stored.states], dtype=int),
        initial_levels=stored.initial_state_kwh,
        kwh_per_unit=np.array(stored.kwh_per_unit or np.ones(count)),
        incoming=first.program.parameters[:count],
        outgoing=stored.outgoing,
        batteries=named_batteries if stored.batteries is None else stored.batteries,
        uncertain=stored.uncertain,
        uncertain_parts=np.array(
            [parts.get(label.asset, demand_part) for label in stored.uncertain], dtype=int
        ),
        is_supply=np.isfinite(powers.capacities_kw),
        observed=first.program.parameters[count:],
        below_zero=stored.below_zero,
        exclusive=stored.exclusive,
        exclusive_parts=np.where(owners < len(parts), owners, grid_part)[stored.exclusive[:, 0]],
        switches=stored.switches,
        grid_part=grid_part,
        imported=imported,
        exported=exported,
        shed=shed,
        peak_rises=np.array(stored.peak_rise, dtype=int),
        rules=stored.rules or SiteRules(),
    )


def _compiled(stored: PortfolioModel, layout: Layout, prices: PriceChain) -> CompiledModel:
    """The model as far as it is stored: with one cost term, and nothing that only `passive` reads."""
    periods, hours, first = stored.periods, stored.step_hours, stored.periods[0].program

    def stacked(name: str) -> Floats:
        return np.array([getattr(each if hasattr(each, name) else each.program, name) for each in periods])

    def forms(linear: Floats) -> AffineForms:
        return AffineForms.of_dense(np.pad(linear, [(0, 0), (0, 0), (0, 1)]))

    matrices, real_cost = np.array([each.program.dense_matrix() for each in periods]), stacked("real_cost")
    cost, violation_kwh, nothing = real_cost[:, :-1], stacked("violation_kwh"), forms(matrices[:, :0])
    if periods[0].misses is None:  # in format 1, a miss was the slack in the row that sets the level
        shares_a_row = np.einsum("trs,trc->tsc", matrices[:, :, stored.outgoing] != 0, matrices != 0)
        misses = forms(shares_a_row * violation_kwh[:, None])
    else:
        misses = AffineForms.of_dense(stacked("misses"))
    dearest_price = np.abs(cost).max() / hours + np.abs(prices.offsets).max()
    if violation_kwh.any():
        dearest_price = (stacked("cost") - cost).max() / violation_kwh.max() / VIOLATION_COST_FACTOR
    upper, (supplies_kw, curtailed_kw) = stacked("upper"), _supplies_kw(layout, stacked("readings"))
    is_connected = [upper[:, switch.columns].any(axis=1) for switch in stored.switches]
    return CompiledModel(
        clock=Clock(0, hours, len(periods)),
        layout=layout,
        is_episode=True,
        column_unit=first.column_unit,
        typical_price=first.cost_unit / hours,
        dearest_price=float(dearest_price) or 1.0,
        lower=stacked("lower"),
        upper=upper,
        constraints=forms(matrices),
        row_lower=stacked("row_lower"),
        row_upper=stacked("row_upper"),
        cost=cost,
        fixed_cost=real_cost[:, -1],
        bought_kwh=stacked("bought_kwh"),
        waste_kwh=stacked("waste_kwh"),
        movement_kwh=stacked("movement_kwh"),
        violation_kwh=violation_kwh,
        readings=AffineForms.of_dense(stacked("readings")),
        levels=AffineForms.of_dense(stacked("actual_state_kwh")),
        misses=misses,
        term_costs_per_hour=AffineForms.of_dense(real_cost[:, None] / hours),
        term_bought_kw=forms(stacked("bought_kwh")[:, None] / hours),
        supplies_kw=supplies_kw,
        curtailed_kw=curtailed_kw,
        passive_kw=nothing,
        least_shedding_price=stored.least_shedding_price,
        reserve_price=stored.reserve_price,
        is_sheddable=np.zeros((len(periods), 0), dtype=bool),
        is_connected=np.array(is_connected, dtype=bool).reshape(-1, len(periods)).T,
    )


def _supplies_kw(layout: Layout, readings: Floats) -> tuple[AffineForms, AffineForms]:
    """What each part supplies, and what is curtailed, as far as the set-points say. Orders need no more."""
    count, identity = layout.asset_count, np.eye(readings.shape[2])
    supplies = np.zeros((len(readings), layout.grid_part + 1, readings.shape[2]))
    supplies[:, :count] = readings[:, layout.set_points]
    supplies[:, layout.flexible_parts] *= -1  # with a level, the set-point is the power drawn
    supplies[:, layout.grid_part] = identity[layout.imported] - identity[layout.exported]
    curtailed = identity[layout.observed] - supplies[:, layout.uncertain_parts]
    return AffineForms.of_dense(supplies), AffineForms.of_dense(curtailed[:, layout.is_supply])
