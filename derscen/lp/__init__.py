"""Parametric linear programs, compiled once and solved in batches. Only this package touches highspy."""

from derscen.lp.batch import FamilySolver, PivotingSolver
from derscen.lp.exclusive import ExclusiveSolver, solve_exclusive
from derscen.lp.family import Family, Ragged
from derscen.lp.highs import PlainSolver
from derscen.lp.program import LinearProgram, Solutions, Solver, SolverFactory

__all__ = [
    "ExclusiveSolver",
    "Family",
    "FamilySolver",
    "LinearProgram",
    "PivotingSolver",
    "PlainSolver",
    "Ragged",
    "Solutions",
    "Solver",
    "SolverFactory",
    "solve_exclusive",
]
