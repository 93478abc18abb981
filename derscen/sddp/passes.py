"""The solves behind the forward and backward passes, equations (13) to (27) of the paper."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints, categories, stratified_uniforms
from derscen.lp import Solver, SolverFactory
from derscen.sddp.cuts import CutTable, heights
from derscen.sddp.problem import Problem
from derscen.sddp.risk import RiskMeasure

EXPLORING = -1  # in place of a start's index, for a path that jumps between restart states
JUMPS_PER_PATH = 1.5


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated paths. Each field is indexed by stage, then path."""

    nodes: Ints
    states: list[Floats]  # after the decision
    columns: list[Floats]
    costs: Floats

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        return cls(
            np.hstack([part.nodes for part in parts]),
            [np.vstack(states) for states in zip(*(part.states for part in parts), strict=True)],
            [np.vstack(columns) for columns in zip(*(part.columns for part in parts), strict=True)],
            np.hstack([part.costs for part in parts]),
        )


class Approximation:
    """A problem with cuts in place of its future costs, and the solvers that hold them."""

    def __init__(self, problem: Problem, cuts: CutTable, risk: RiskMeasure, solver: SolverFactory) -> None:
        self.problem = problem
        self.cuts = [list(nodes) for nodes in cuts]
        self._risk = risk
        self._make_solver = solver
        self._solvers: dict[tuple[int, int, bool], Solver] = {}

    @property
    def work(self) -> Ints:
        """How many subproblems were solved, and how many of them by HiGHS."""
        counts = [(solver.subproblems, solver.solver_calls) for solver in self._solvers.values()]
        return np.array(counts, dtype=int).reshape(-1, 2).sum(axis=0)

    def add_cuts(self, stage: int, node: int, cuts: Floats) -> None:
        self.cuts[stage][node] = np.concatenate([self.cuts[stage][node], cuts])
        if len(cuts):
            rows = self.problem.stages[stage].cut_rows(node, cuts)
            for key in self._solvers.keys() & {(stage, node, False), (stage, node, True)}:
                self._solvers[key].add_rows(*rows)

    def forward(self, starts: Ints, rng: np.random.Generator) -> Paths:
        """Follow the policy along one sampled path for each entry of `starts`."""
        problem, count = self.problem, len(starts)
        shape = (len(problem.stages), count)
        paths = Paths(np.zeros(shape, dtype=int), [], [], np.zeros(shape))
        states, nodes = problem.starts[starts], np.zeros(count, dtype=int)
        for index, stage in enumerate(problem.stages):
            controlled = len(stage.outgoing)
            nodes = categories(stage.transition[nodes], stratified_uniforms(count, rng))
            outcomes = categories(stage.outcomes.probabilities, stratified_uniforms(count, rng))
            arrivals = np.hstack(
                [states[:, :controlled], stage.outcomes.apply(states[:, controlled:], outcomes)]
            )
            if problem.restarts is not None:
                chance = JUMPS_PER_PATH / len(problem.stages) if index else 1.0
                jumps = np.flatnonzero((starts == EXPLORING) & (rng.random(count) < chance))
                arrivals[jumps] = rng.choice(problem.restarts[index], len(jumps))
                nodes[jumps] = rng.integers(len(stage.programs), size=len(jumps))
            columns = np.empty((count, stage.future_column))
            for node in np.unique(nodes):
                here, program = nodes == node, stage.programs[node]
                solver = self._solver(index, node, deciding=bool(stage.deciding_programs))
                columns[here] = solver.solve(arrivals[here]).columns[:, :-1]
                real_cost = program.cost.copy()
                real_cost[stage.artificial] = 0
                paths.costs[index, here] = columns[here] @ real_cost + program.offset
            states = columns[:, stage.state_columns]
            paths.nodes[index] = nodes
            paths.states.append(states)
            paths.columns.append(columns)
        return paths

    def shortfalls(self, paths: Paths) -> Floats:
        """For each path, the sum over stages of how far the cuts lie below a fresh look one stage ahead.

        With no risk aversion, its mean is exactly the policy's expected cost minus the lower bound.
        It varies far less than the paths' costs do, because the luck of the draw cancels.
        """
        total = np.zeros(paths.costs.shape[1])
        for stage in range(len(self.problem.stages) - 1):
            states, nodes = paths.states[stage], paths.nodes[stage]
            ahead = self.values(stage + 1, states)
            for node in np.unique(nodes):
                here = nodes == node
                known = heights(self.cuts[stage][node], states[here], self.problem.floors[stage])
                total[here] += ahead[node, here] - known
        return total

    def lower_bounds(self) -> Floats:
        """Equation (21), for each start."""
        return self.values(0, self.problem.starts)[0] - self.problem.expected_artificial_costs

    def values(self, stage: int, states: Floats) -> Floats:
        """The cost from `stage` on, by node of the stage before and by state."""
        cuts = self.tangents(stage, states)
        return np.einsum("nki,ki->nk", cuts[:, :, :-1], states) + cuts[:, :, -1]

    def tangents(self, index: int, states: Floats) -> Floats:
        """Cuts on the cost from stage `index` on, by node of the stage before and by state.

        Every outcome is solved at every node, so one set of solves gives a cut to each node before.
        """
        stage, count = self.problem.stages[index], len(states)
        outcomes, controlled = stage.outcomes, len(stage.outgoing)
        arrivals = np.empty((count, len(outcomes), controlled + outcomes.shifts.shape[1]))
        arrivals[:, :, :controlled] = states[:, None, :controlled]
        arrivals[:, :, controlled:] = outcomes.apply_all(states[:, controlled:])
        points = arrivals.reshape(count * len(outcomes), -1)

        reachable = np.flatnonzero(stage.transition.any(axis=0))
        costs: Floats = np.empty((count, len(reachable), len(outcomes)))
        slopes: Floats = np.empty((*costs.shape, states.shape[1]))
        for position, node in enumerate(reachable.tolist()):
            solved = self._solver(index, node).solve(points, primal=False)
            costs[:, position] = solved.values.reshape(count, -1)
            on_arrival = solved.slopes.reshape(arrivals.shape)
            slopes[:, position, :, :controlled] = on_arrival[:, :, :controlled]
            # The chain rule carries the slope back through each outcome's map.
            carried = on_arrival[:, :, controlled:].transpose(1, 0, 2) @ outcomes.matrices
            slopes[:, position, :, controlled:] = carried.transpose(1, 0, 2)

        costs = costs.reshape(count, -1)
        slopes = slopes.reshape(*costs.shape, states.shape[1])
        cuts = np.empty((len(stage.transition), count, states.shape[1] + 1))
        for cut, chances in zip(cuts, stage.transition[:, reachable], strict=True):
            weights = self._risk.weights(costs, np.outer(chances, outcomes.probabilities).ravel())
            cut[:, :-1] = (weights[:, None, :] @ slopes)[:, 0]
            cut[:, -1] = (weights * costs).sum(axis=1) - (cut[:, :-1] * states).sum(axis=1)
        return cuts

    def _solver(self, stage: int, node: int, deciding: bool = False) -> Solver:
        key = stage, node, deciding
        if key not in self._solvers:
            floor, cuts = self.problem.floors[stage], self.cuts[stage][node]
            program = self.problem.stages[stage].program_with_future(node, floor, cuts, deciding)
            self._solvers[key] = self._make_solver(program)
        return self._solvers[key]
