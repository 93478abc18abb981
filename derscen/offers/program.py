"""The cost of each net import at any site, from the LP that decides its period."""

from collections import deque
from dataclasses import replace

import numpy as np

from derscen.arrays import Floats
from derscen.control.protocol import Observation
from derscen.errors import SolverError
from derscen.lp import HighsSolver, LinearProgram, solve_exclusive
from derscen.model.dispatch import Dispatch

MOST_SOLVES = 200  # the widest gaps between corners are searched first
SAME_COST = 1e-7  # of a typical cost

Point = tuple[float, float]  # a net import, and its cost


class ProgramChoices:
    """`program` begins with this period's columns. It counts money now and later, and breaks no ties."""

    def __init__(self, now: Observation, program: LinearProgram, planned: Dispatch) -> None:
        self._model, self._period = model, period = now.window.model, now.period
        layout = model.layout
        # No more demand is shed, limit missed or reserve used than the site's own decision has.
        kept = np.r_[layout.shed, np.flatnonzero(model.violation_kwh[period]), layout.rules.reserve_columns]
        kept = kept.astype(int)
        most = np.clip(planned.columns[0, kept], program.lower[kept], program.upper[kept])
        self._program = program.with_bounds(kept, program.lower[kept], most)

    def corners(self, dearest: float) -> tuple[Floats, Floats]:
        """Find the corners of the least cost by a premium on the net import, of up to `dearest` a kW.

        The premium at which two corners tie gives a corner between them, if there is one.
        """
        program, solver = self._program, HighsSolver(self._program)
        tiny = SAME_COST * program.cost_unit * program.column_unit

        def best_at(premium: float) -> Point:
            cost = program.cost.copy()
            cost[self._model.layout.meter] += premium, -premium
            solver.set_cost(cost)
            columns = self._solved(solver)
            return float(columns[self._model.layout.meter] @ [1, -1]), float(program.cost @ columns)

        points = [best_at(dearest), best_at(0.0), best_at(-dearest)]
        gaps = deque([(points[0], points[1]), (points[1], points[2])])
        for _ in range(MOST_SOLVES):
            if not gaps:
                break
            low, high = gaps.popleft()
            if high[0] - low[0] > SAME_COST * program.column_unit:
                premium = (low[1] - high[1]) / (high[0] - low[0])
                found = best_at(premium)
                if found[1] - low[1] + premium * (found[0] - low[0]) < -tiny:
                    points.append(found)
                    gaps += (low, found), (found, high)
        net_kw, costs = np.array(points).T
        return net_kw, costs

    def cost_at(self, net_kw: float) -> float:
        try:
            return float(self._program.cost @ self._solved(HighsSolver(self._at_meter(net_kw))))
        except SolverError:  # a charger cannot run below its least power
            return np.inf

    def columns_at(self, net_kw: float) -> Floats:
        program, width = self._at_meter(net_kw), self._model.width
        ties = np.pad(self._model.tie_costs[self._period], (0, program.column_count - width))
        return self._solved(HighsSolver(replace(program, cost=program.cost + ties)))[None, :width]

    def _at_meter(self, net_kw: float) -> LinearProgram:
        flows_kw = np.maximum([net_kw, -net_kw], 0)
        return self._program.with_bounds(self._model.layout.meter, flows_kw, flows_kw)

    def _solved(self, solver: HighsSolver) -> Floats:
        return solve_exclusive(solver, self._model.layout.exclusive, exact=False)[0]
