"""Checks the numbers in a user's models, and derives LP scaling and lower bounds on the future cost."""

from dataclasses import replace
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.errors import InputError
from derscen.lp.program import LARGEST_NUMBER, typical_size
from derscen.sddp.problem import Stage, future_cost_floors

WIDEST_SPREAD = 1e12  # a number this many times smaller than the largest is taken for rounding
UNIT_OVER_SMALLEST = 128
# An unproven floor is lowered by this many times its size, or a typical cost if that is larger.
FLOOR_MARGIN = 1000


def finite(values: Any, name: str) -> Floats:
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold only numbers, in rows of equal length.") from error
    unfit = numbers[~(np.abs(numbers) < LARGEST_NUMBER)]
    if len(unfit):
        raise InputError(f"{name} holds {unfit[0]:g}. Give finite numbers, smaller than {LARGEST_NUMBER:g}.")
    return numbers


def with_units(stages: tuple[Stage, ...], start: Floats) -> tuple[Stage, ...]:
    """Choose the LPs' scaling from the initial state, the noise and the bounds that exclude zero.

    A bound that allows zero may never be reached, so it says little about the size of a solution.
    """
    programs = [program for stage in stages for program in stage.programs]
    lower = np.concatenate([limits for p in programs for limits in (p.lower, p.row_lower)])
    upper = np.concatenate([limits for p in programs for limits in (p.upper, p.row_upper)])
    noise = [np.ravel(stage.node_shifts if stage.node_shifts is not None else 0) for stage in stages]
    forcing, limits = _sizes(start, lower[lower > 0], upper[upper < 0], *noise), _sizes(lower, upper)
    column_unit = (
        _unit(forcing) if len(forcing) else typical_size(limits[limits == limits.min(initial=np.inf)])
    )
    cost_unit = _unit(_sizes(*(program.cost for program in programs)))
    return tuple(
        replace(
            stage,
            programs=tuple(replace(p, column_unit=column_unit, cost_unit=cost_unit) for p in stage.programs),
        )
        for stage in stages
    )


def _sizes(*parts: Floats) -> Floats:
    sizes = np.abs(np.concatenate(parts))
    return sizes[np.isfinite(sizes) & (sizes > 0)]


def _unit(sizes: Floats) -> float:
    """Choose a scaling unit.

    It is capped relative to the smallest number, which would otherwise be lost in the solver's tolerances.
    """
    smallest = sizes[sizes * WIDEST_SPREAD >= sizes.max(initial=0)].min(initial=np.inf)
    return typical_size(np.minimum(sizes, UNIT_OVER_SMALLEST * smallest))


def find_floors(stages: tuple[Stage, ...], initial_noise: Floats) -> tuple[Floats, bool]:
    """Return a floor (a lower bound) for each stage's future cost, and whether the floors are proven.

    They are proven if they hold for every state and noise that a stage can receive, even outside the bounds
    of its incoming variables. If only those bounds give a floor, it is set far lower, and the caller must
    check that it does not bind.
    """
    reachable, low, high = [], initial_noise, initial_noise
    for before, stage in zip((stages[0], *stages), stages, strict=False):
        matrices, shifts = stage.outcomes.matrices, stage.outcomes.shifts + stage.node_shifts
        rising, falling = np.maximum(matrices, 0), np.minimum(matrices, 0)
        lows, highs = shifts + rising @ low + falling @ high, shifts + rising @ high + falling @ low
        low, high = lows.min(axis=(0, 1)), highs.max(axis=(0, 1))
        lower = np.append(np.min([p.lower[before.outgoing] for p in before.programs], axis=0), low)
        upper = np.append(np.max([p.upper[before.outgoing] for p in before.programs], axis=0), high)
        programs = tuple(program.with_bounds(program.parameters, lower, upper) for program in stage.programs)
        reachable.append(replace(stage, programs=programs))
    try:
        return future_cost_floors(tuple(reachable)), True
    except InputError:
        floors, first = future_cost_floors(stages), stages[0].programs[0]
        floors[:-1] -= FLOOR_MARGIN * np.maximum(np.abs(floors[:-1]), first.cost_unit * first.column_unit)
        return floors, False
