"""Cuts are linear lower bounds on a future cost. Each is a row of slopes followed by its intercept."""

from collections.abc import Sequence

from derscen.arrays import Floats, with_ones
from derscen.sddp.problem import Problem

CutTable = Sequence[Sequence[Floats]]  # by stage, then node

MIN_GAIN = 1e-7  # in the LP's scaled units; a smaller gain is within the solver's tolerance


def heights(cuts: Floats, states: Floats, floor: float) -> Floats:
    """Return the future cost that the cuts predict at each state."""
    return (with_ones(states) @ cuts.T).max(axis=1, initial=floor)


def min_gain(problem: Problem, stage: int) -> float:
    program = problem.stages[stage].programs[0]
    return MIN_GAIN * program.cost_unit * program.column_unit
