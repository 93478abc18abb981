"""Parametric linear programs, compiled once and solved in batches. Only this package touches highspy."""

from derscen.lp.exclusive import solve_exclusive
from derscen.lp.highs import PlainSolver
from derscen.lp.program import LinearProgram, Solutions, Solver
from derscen.lp.reuse import ReusingSolver

__all__ = ["LinearProgram", "PlainSolver", "ReusingSolver", "Solutions", "Solver", "solve_exclusive"]
