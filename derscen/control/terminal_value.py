"""The terminal value of the assets' levels: what they save if the day after a window repeats for ever."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, categories, stratified_uniforms
from derscen.control.recursion import LEVELS, level_count, nodes_of
from derscen.control.window import Window
from derscen.forecast.markov import MarkovForecast
from derscen.lp import HighsSolver, LinearProgram
from derscen.model.compiled import CompiledModel
from derscen.model.extensive_form import ExtensiveForm
from derscen.model.one_battery import OneBattery
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls
from derscen.recursion.site import Workspace

SAME_VALUE = 0.01  # values of stored energy that differ by less than this share count as equal
MOST_DAYS = 60
PROGRAM_DAYS = 3
SAMPLED_DAYS = 32
MOST_TANGENTS = 12
SOLVED_COLUMNS = 200_000  # over all the LPs of one repeat, so that a large site takes fewer
GIFT = 1e-4  # of each level's range


def energy_value(day: Window, peaks_kw: Floats | None) -> Shortfalls:
    """The cost of beginning a typical day with each level below its highest.

    Under peak charges, `peaks_kw` are those that the month is taken to have reached.
    """
    battery, forecast = day.one_battery, day.forecast
    assert isinstance(forecast, MarkovForecast)
    if not day.model.layout.kwh_per_unit.any():
        return NO_SHORTFALLS
    return (
        _by_recursion(battery, forecast, peaks_kw) if battery else _by_programs(day.model, forecast, peaks_kw)
    )


def _by_recursion(battery: OneBattery, forecast: MarkovForecast, peaks_kw: Floats | None) -> Shortfalls:
    """Go backwards round the day, until the differences between levels stop changing."""
    from derscen.recursion.compiled import sweep_back

    site, nodes, costs = (
        battery.site,
        nodes_of(battery, forecast),
        battery.costs(battery.model.penalised_cost),
    )
    if site.peak_price:  # shedding stands for the import that passes the peak
        costs[:, site.shed] = np.minimum(costs[:, site.shed], costs[:, site.imported] + site.peak_price)
    node_count, caps_kw = nodes.transitions.shape[1], np.array([np.inf]) if peaks_kw is None else peaks_kw
    chances = _long_run_chances(nodes.transitions[0])
    # Noise smooths the value, so a coarse grid will do. Without noise it has corners, and time to spare.
    levels = np.linspace(
        site.lowest, site.highest, level_count(battery) if forecast.is_uncertain else max(LEVELS)
    )
    futures, work = np.zeros((1, node_count, 1, len(levels))), Workspace.of(site, len(levels))
    (values, before), worths = np.empty((2, *futures.shape[1:])), np.zeros(len(levels) - 1)
    for _ in range(MOST_DAYS):
        sweep_back(site, costs, nodes, caps_kw, futures, work, values, before)
        futures[0] = before - before.min()
        earlier, worths = worths, -np.diff(chances @ futures[0, :, 0]) / np.diff(levels)
        if np.abs(worths - earlier).max() <= SAME_VALUE * np.median(np.abs(worths)):
            break
    return _falling(battery.state, levels, worths)


def _falling(state: int, levels: Floats, worths: Floats) -> Shortfalls:
    """Join neighbouring ranges of a level into steps, each clearly worth less than the one before."""
    steps: list[tuple[float, float, float]] = []  # the worth of a unit, the lowest level, and the highest
    for worth, low, high in zip(
        np.maximum(worths, 0).tolist(), levels.tolist(), levels[1:].tolist(), strict=False
    ):
        while steps and worth >= (1 - SAME_VALUE) * steps[-1][0]:
            earlier_worth, earlier_low, _ = steps.pop()
            if low < high:
                worth = (earlier_worth * (low - earlier_low) + worth * (high - low)) / (high - earlier_low)
            else:
                worth = earlier_worth
            low = earlier_low
        steps.append((worth, low, high))
    kept, _, tops = np.array(steps).T
    prices = -np.diff(kept, append=0)
    return Shortfalls(np.full(np.count_nonzero(prices), state), tops[prices != 0], prices[prices != 0])


class _Tangent(NamedTuple):
    """The day's cost with every level at one share of its range."""

    share: float
    cost: float
    slope: float
    worths: Floats  # of one more unit of each level

    def meets(self, other: "_Tangent") -> tuple[float, float]:
        """The share at which the two cross, and how far below the chord between them that is."""
        if other.slope <= self.slope:
            return self.share, 0.0
        width = other.share - self.share
        chord = (other.cost - self.cost) / width
        reach = float(np.clip(width * (other.slope - chord) / (other.slope - self.slope), 0, width))
        return self.share + reach, reach * (chord - self.slope)


def _by_programs(day: CompiledModel, forecast: MarkovForecast, peaks_kw: Floats | None) -> Shortfalls:
    """With several levels, solve the day as an LP from levels that rise together, and read their duals."""
    layout, form = day.layout, ExtensiveForm.along_path(day)
    stores = np.flatnonzero(layout.kwh_per_unit)
    lowest, highest = day.lower[0, layout.incoming], day.upper[0, layout.incoming]
    reserved = np.searchsorted(layout.state_parts, layout.rules.reserved_parts)
    lowest = lowest.copy()
    lowest[reserved] = day.reserve_levels[0, reserved]  # the window itself sees to what lies below
    held = layout.initial_levels.copy()
    held[layout.peaks] = highest[layout.peaks] if peaks_kw is None else peaks_kw
    lowest, highest = (np.where(layout.kwh_per_unit > 0, ends, held) for ends in (lowest, highest))
    offsets = day.within_penalty(forecast.price_centres)
    program = form.to_plan().at(offsets)
    solves = SOLVED_COLUMNS // program.column_count
    # A mean day hides shortages, so where supply can run out, several days are drawn and repeated.
    supply_kw = day.upper[:, layout.imported] + day.generation_kw + day.supplies_kw.constants.sum(axis=1)
    can_run_short = (forecast.powers_kw @ layout.load_signs > supply_kw[:, None, None]).any()
    days_kw = typical_days_kw(
        forecast, int(np.clip(can_run_short * solves // MOST_TANGENTS, 1, SAMPLED_DAYS))
    )

    ranges = highest - lowest
    lasting = _lasting_worths(form, program, form.points(lowest, days_kw).mean(axis=0), ranges, offsets)
    value = Shortfalls(stores, highest[stores], np.maximum(lasting, 0))
    for _ in range(PROGRAM_DAYS if len(days_kw) > 1 else 1):
        solver = HighsSolver(value.added_to(program, form.columns[-1, layout.outgoing]))
        shares, worths = _worths_by_share(solver, form, days_kw, lowest, ranges, min(solves, MOST_TANGENTS))
        # Past the cost of shedding, a dual is the penalty on a miss, which the window's own limits carry.
        worths = np.minimum(worths, day.decision_cost[0, layout.shed] / day.hours * layout.kwh_per_unit)
        value = Shortfalls.joined(
            [_falling(at, lowest[at] + shares * ranges[at], worths[:, at]) for at in stores.tolist()]
        )
    return value


def _worths_by_share(
    solver: HighsSolver, form: ExtensiveForm, days_kw: Floats, lowest: Floats, ranges: Floats, most: int
) -> tuple[Floats, Floats]:
    """The shares of their ranges at which the levels' worths change, and the worths between those shares."""

    def tangent(share: float) -> _Tangent:
        solved = solver.solve(form.points(lowest + share * ranges, days_kw), primal=False)
        slopes = solved.slopes[:, : len(lowest)].mean(axis=0)
        return _Tangent(share, solved.values.mean(), slopes @ ranges, -slopes)

    tangents = [tangent(GIFT), tangent(1 - GIFT)]
    while len(tangents) < most:
        gaps = [one.meets(other)[::-1] for one, other in pairwise(tangents)]
        gap, share = max(gaps)
        if gap <= GIFT * form.model.cost_unit * form.model.column_unit:
            break
        tangents.insert(gaps.index((gap, share)) + 1, tangent(share))
    shares = [0, *(one.meets(other)[0] for one, other in pairwise(tangents)), 1]
    return np.array(shares), np.array([each.worths for each in tangents])


def _lasting_worths(
    form: ExtensiveForm, program: LinearProgram, point: Floats, ranges: Floats, price_offsets: Floats
) -> Floats:
    """What a unit of each store saves in the long run: the dual of a day that ends as it begins.

    A small gift to each store picks the least of any duals that tie. Energy may be thrown away between the
    days, or bought at the dearest price, so that the day can always close.
    """
    model, layout = form.model, form.model.layout
    stores, first = np.flatnonzero(layout.kwh_per_unit), program.column_count
    count, starts = len(stores), layout.incoming[stores]
    money = np.abs(np.delete(model.cost, [layout.shed, *layout.peak_rises], axis=1))
    dearest = money.max() / model.hours + max(model.price_factors) * np.abs(price_offsets).max()
    gifts = GIFT * ranges[stores]
    closed = (
        program.with_bounds(program.parameters, point, point)
        .with_bounds(starts, -np.inf, np.inf)
        .with_columns(dearest * layout.kwh_per_unit[stores], np.zeros(count), np.full(count, np.inf))
        .with_entries(
            np.arange(count).repeat(3),
            np.column_stack([form.columns[-1, layout.outgoing[stores]], first + np.arange(count), starts]),
            np.tile([1.0, 1.0, -1.0], count),
            -gifts,
            np.full(count, np.inf),
        )
    )
    solver = HighsSolver(closed)
    solver.optimum()
    return solver.row_duals(solver.solution)[-count:]


def typical_days_kw(forecast: MarkovForecast, count: int) -> Floats:
    """The powers on days drawn from the Markov chain, by day, period and power. A lone day is the mean."""
    powers_kw = np.einsum("tlop,o->tlp", forecast.powers_kw, forecast.outcome_chances)
    transitions, rng = forecast.transitions, np.random.default_rng(0)
    chances = _long_run_chances(transitions[0])
    if count == 1 or powers_kw.shape[1] == 1:
        return np.einsum("tlp,l->tp", powers_kw, chances.reshape(powers_kw.shape[1], -1).sum(axis=1))[None]
    nodes, days_kw = categories(chances, (np.arange(count) + 0.5) / count), []
    for period, transition in enumerate(transitions):
        nodes = categories(transition[nodes], stratified_uniforms(count, rng))
        days_kw.append(powers_kw[period, nodes // forecast.price_count])
    return np.stack(days_kw, axis=1)


def _long_run_chances(transition: Floats) -> Floats:
    return np.linalg.matrix_power(transition, 2**12).mean(axis=0)
