"""The recursions as machine code. Importing Numba takes most of a second, so import this module late."""

from derscen.lp.jit import compiled_from
from derscen.recursion import curves, foresight, grid, orders, outturn, period, rule

_compiled = compiled_from([curves, period, orders, outturn, foresight, grid, rule])

look_back, replan = _compiled(foresight.look_back), _compiled(foresight.replan)
sweep_back, decide = _compiled(grid.sweep_back), _compiled(grid.decide)
follow = _compiled(rule.follow)
