"""Parametric linear programs, compiled once and solved in batches. Only this package touches highspy."""

from collections.abc import Callable

import numpy as np

from derscen.lp.exclusive import solve_exclusive
from derscen.lp.highs import PlainSolver
from derscen.lp.program import LinearProgram, Solutions, Solver

__all__ = [
    "LinearProgram",
    "PlainSolver",
    "Solutions",
    "Solver",
    "SolverFactory",
    "load_compiled_code",
    "reusing_solver",
    "solve_exclusive",
]

SolverFactory = Callable[[LinearProgram], Solver]


def reusing_solver(program: LinearProgram) -> Solver:
    """A `ReusingSolver`. It is imported here, because Numba takes most of a second to load."""
    from derscen.lp.reuse import ReusingSolver

    return ReusingSolver(program)


def load_compiled_code(solver: SolverFactory = reusing_solver) -> None:
    """Solve a trivial program. Numba compiles on a machine's first use, and loads from its cache after."""
    zero, one, first = np.zeros(1), np.ones(1), np.zeros(1, dtype=int)
    trivial = LinearProgram(one, 0.0, zero, one, first, first, one, one, one, parameters=first[:0])
    solver(trivial).solve(np.zeros((1, 0)))
