"""Parametric linear programs, and two ways to solve them. Only this package touches HiGHS or Pyomo.

`HighsSolver` holds one program in HiGHS. `FamilySolver` solves batches of small programs with the compiled
simplex. The module `exclusive` keeps pairs of columns apart, with either of them.
"""

from derscen.lp.batch import FamilySolver
from derscen.lp.exclusive import ExclusiveSolver, solve_exclusive
from derscen.lp.family import Family, Ragged
from derscen.lp.highs import HighsSolver
from derscen.lp.program import LinearProgram, Solutions, Solver, SolverFactory

__all__ = [
    "ExclusiveSolver",
    "Family",
    "FamilySolver",
    "HighsSolver",
    "LinearProgram",
    "Ragged",
    "Solutions",
    "Solver",
    "SolverFactory",
    "solve_exclusive",
]
