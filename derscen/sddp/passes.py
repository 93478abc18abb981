"""The solves behind the forward and backward passes, equations (13) to (27) of the paper."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.lp import ExclusiveSolver, FamilySolver, Ragged, SolverFactory
from derscen.sddp import loops
from derscen.sddp.cuts import CutTable
from derscen.sddp.problem import Problem, Stage
from derscen.sddp.risk import RiskMeasure, is_risk_neutral, weights_by_node
from derscen.sddp.selection import NewCuts

EXPLORING = -1  # replaces a start's index for an exploring path, which jumps to random states
JUMPS_PER_PATH = 1.5
PLAIN_SHARE = 0.1  # when sampling by risk weights, the true probabilities keep this weight
_NO_SHIFTS = np.zeros((0, 0, 0))


@dataclass(frozen=True, eq=False)
class Paths:
    """Simulated paths. Each field is indexed by stage, then path."""

    nodes: Ints
    states: list[Floats]  # after the decision
    columns: list[Floats]
    costs: Floats  # real costs, without penalties
    penalties: Floats  # for missed limits

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        if len(parts) == 1:
            return parts[0]
        return cls(
            np.hstack([part.nodes for part in parts]),
            [np.vstack(states) for states in zip(*(part.states for part in parts), strict=True)],
            [np.vstack(columns) for columns in zip(*(part.columns for part in parts), strict=True)],
            np.hstack([part.costs for part in parts]),
            np.hstack([part.penalties for part in parts]),
        )


class Branches(NamedTuple):
    """Combinations of an incoming state, a node and an outcome, with the LP parameters of each."""

    states: Ints  # the index of the incoming state
    nodes: Ints
    outcomes: Ints
    points: Floats

    def table(self, stage: Stage, values: Floats, state_count: int) -> Floats:
        """Arrange the branches' values with a row for each state, and a column for each node and outcome."""
        table = np.zeros((state_count, len(stage.programs), len(stage.outcomes)))
        table[self.states, self.nodes, self.outcomes] = values
        return table.reshape(state_count, -1)


class Approximation:
    """A problem with cuts in place of its future costs, and the solvers that hold them."""

    def __init__(
        self, problem: Problem, cuts: CutTable, risk: RiskMeasure, solver: SolverFactory | None = None
    ) -> None:
        self.problem, self.risk = problem, risk
        self.cuts = [Ragged.of(nodes) for nodes in cuts]
        self._make_solver = solver
        self._solvers: dict[int, FamilySolver] = {}
        self._operators: dict[int, ExclusiveSolver] = {}

    @property
    def work(self) -> Ints:
        """How many subproblems were solved, and how many of them by HiGHS."""
        solvers = [*self._solvers.values(), *(s for each in self._operators.values() for s in each.solvers)]
        return np.array([sum(s.subproblems for s in solvers), sum(s.solver_calls for s in solvers)])

    def add_cuts(self, stage: int, node: int, cuts: Floats) -> None:
        self.add_new_cuts(
            stage, NewCuts(np.full(len(cuts), node), np.array(cuts, float, order="C"), cuts[:0])
        )

    def add_new_cuts(self, stage: int, new: NewCuts) -> None:
        held = self.cuts[stage]
        held.reserve(new.most_at_a_node)
        loops.append(held.terms, held.counts, new.nodes, new.cuts)

    def forward(self, starts: Ints, rng: np.random.Generator, *, by_risk: bool = False) -> Paths:
        """Follow the policy along one sampled path for each entry of `starts`.

        With `by_risk`, outcomes are drawn by their weights in the risk measure, not by their chances.
        """
        problem, count = self.problem, len(starts)
        shape, each = (len(problem.stages), count), np.arange(count)
        paths = Paths(np.zeros(shape, dtype=int), [], [], np.zeros(shape), np.zeros(shape))
        states, nodes = np.asarray(problem.starts[starts], float), np.zeros(count, dtype=int)
        is_counted = starts != EXPLORING
        slices = rng.permuted(np.tile(each, (shape[0], 2, 1)), axis=2)
        uniforms = (slices + rng.random(slices.shape)) / count
        for index, stage in enumerate(problem.stages):
            chosen = np.empty((3, count), np.int64)
            chosen[0] = each
            if by_risk:
                drawn = loops.draw(self._risk_chances(index, states, nodes), each, uniforms[index, 0])
                chosen[1:] = np.divmod(drawn, len(stage.outcomes))
            else:
                chosen[1] = loops.draw(stage.transition, nodes, uniforms[index, 0])
                chosen[2] = loops.draw(stage.outcomes.probabilities[None], 0 * each, uniforms[index, 1])
            points, nodes = _arrivals(stage, states, chosen), chosen[1]
            if problem.restarts is not None:
                chance = JUMPS_PER_PATH / len(problem.stages) if index else 1.0
                jumps = np.flatnonzero(~is_counted & (rng.random(count) < chance))
                if len(jumps):
                    _jump(stage, problem.restarts[index], jumps, chosen, points, rng)
            columns = self.operate(index, nodes, points, is_counted)
            states = columns.take(stage.state_columns, axis=1)
            paths.nodes[index], paths.costs[index] = nodes, stage.money(nodes, columns)
            if stage.penalties is not None:
                paths.penalties[index] = stage.penalty(columns)
            paths.states.append(states)
            paths.columns.append(columns)
        return paths

    def operate(self, index: int, nodes: Ints, points: Floats, is_counted: Flags | bool = True) -> Floats:
        """Solve a stage as in real operation, and return the LP's columns.

        Unlike training, operation cannot use extra artificial slack, or both columns of an exclusive pair
        such as charge and discharge. Enforcing the pairs can be slow, so it is skipped on paths whose cost is
        not counted.
        """
        stage = self.problem.stages[index]
        if stage.is_operated_as_trained:
            return self.solver(index).solve(nodes, points).columns
        if index not in self._operators:
            self._operators[index] = ExclusiveSolver(
                stage.operated_family,
                stage.exclusive,
                self.problem.floors[index],
                self.cuts[index],
                self._make_solver,
            )
        if len(stage.artificial):
            points = np.concatenate([points, stage.lifts(points)], axis=1)
        return self._operators[index].solve(nodes, points, is_counted)[0]

    def branches(self, index: int, states: Floats, nodes: Ints) -> Branches:
        """List every branch of a stage that can follow each incoming state and its node."""
        stage = self.problem.stages[index]
        chosen = loops.branch(np.ascontiguousarray(stage.transition[nodes].T > 0), len(stage.outcomes))
        return Branches(chosen[0], chosen[1], chosen[2], _arrivals(stage, states, chosen))

    def heights(self, stage: int, nodes: Ints, states: Floats) -> Floats:
        """Return the future cost that the cuts predict at each state."""
        cuts, floor = self.cuts[stage], float(self.problem.floors[stage])
        return loops.heights_at(cuts.terms, cuts.counts, floor, nodes, np.ascontiguousarray(states))

    def shortfalls(self, paths: Paths) -> Floats:
        """For each path, sum over the stages how far the cuts underestimate a one-stage lookahead.

        With no risk aversion, its mean is exactly the policy's expected cost minus the lower bound.
        It varies far less than the paths' costs do, because most sampling noise cancels.
        """
        total = np.zeros(paths.costs.shape[1])
        for stage in range(len(self.problem.stages) - 1):
            states, nodes = paths.states[stage], paths.nodes[stage]
            total += self.look_ahead(stage + 1, states, nodes, is_counted=True)[1] - self.heights(
                stage, nodes, states
            )
        return total

    def look_ahead(
        self, index: int, states: Floats, nodes: Ints, *, is_counted: bool
    ) -> tuple[Floats, Floats, Floats]:
        """Return the cost from stage `index` on, both in training's relaxed LP and in real operation.

        The third result holds, for each state, what training saves by each relaxation in `Stage.is_unreal`.
        """
        stage, branches = self.problem.stages[index], self.branches(index, states, nodes)
        may_differ = is_counted and stage.unreal_ways > 0
        seen, _, columns = self.solver(index).solve(branches.nodes, branches.points, primal=may_differ)
        met, unreal = seen, np.zeros((len(states), stage.unreal_ways))
        if may_differ:
            is_unreal = stage.is_unreal(branches.points, columns)
            rows = np.flatnonzero(is_unreal.any(axis=1))
            if len(rows):
                at, met = branches.nodes[rows], seen.copy()
                real = self.operate(index, at, branches.points[rows])
                met[rows] = stage.cost(at, real) + self.heights(index, at, real[:, stage.state_columns])
                before = branches.states[rows]
                chances = (
                    stage.transition[nodes[before], at]
                    * stage.outcomes.probabilities[branches.outcomes[rows]]
                )
                np.add.at(unreal, before, is_unreal[rows] * (chances * (met - seen)[rows])[:, None])
        seen_value = self.risk_values(index, branches.table(stage, seen, len(states)), nodes)
        if met is seen:
            return seen_value, seen_value, unreal
        return seen_value, self.risk_values(index, branches.table(stage, met, len(states)), nodes), unreal

    def risk_weights(self, index: int, table: Floats, nodes: Ints) -> Floats:
        return weights_by_node(self.risk, table, self.problem.stages[index].chances, nodes)

    def risk_values(self, index: int, table: Floats, nodes: Ints) -> Floats:
        return np.einsum("ij,ij->i", self.risk_weights(index, table, nodes), table)

    def lower_bounds(self) -> Floats:
        """Return the lower bound for each start, as in equation (21) of the paper."""
        return self.values(0, self.problem.starts)[0] - self.problem.expected_artificial_costs

    def values(self, stage: int, states: Floats) -> Floats:
        """Return the cost from `stage` on, indexed by the previous stage's node and by state."""
        cuts = self.tangents(stage, states)
        return np.einsum("nki,ki->nk", cuts[:, :, :-1], states) + cuts[:, :, -1]

    def tangents(self, index: int, states: Floats) -> Floats:
        """Make cuts on the cost from stage `index` on, indexed by the previous stage's node and by state.

        Every outcome is solved at every node, so one set of solves gives a cut to every previous node.
        """
        stage, states = self.problem.stages[index], np.ascontiguousarray(states, dtype=float)
        outcomes, (count, size) = stage.outcomes, states.shape
        chosen = loops.branch(stage.is_reachable[:, None].repeat(count, axis=1), len(outcomes))
        values, slopes, _ = self.solver(index).solve(
            chosen[1], _arrivals(stage, states, chosen), primal=False
        )
        solved = (states, outcomes.matrices, chosen, values, slopes)
        if is_risk_neutral(self.risk):
            by_node = np.zeros((len(stage.programs), count, size + 1))
            loops.add_tangents(*solved, outcomes.probabilities, chosen[1], by_node)
            return (stage.transition @ by_node.reshape(len(by_node), -1)).reshape(-1, count, size + 1)

        by_branch = np.zeros((stage.chances.shape[1], count, size + 1))
        loops.add_tangents(*solved, np.ones(len(outcomes)), chosen[1] * len(outcomes) + chosen[2], by_branch)
        table = Branches(chosen[0], chosen[1], chosen[2], states).table(stage, values, count)
        weights = np.array([self.risk.weights(table, chances) for chances in stage.chances])
        return np.ascontiguousarray((weights.swapaxes(0, 1) @ by_branch.swapaxes(0, 1)).swapaxes(0, 1))

    def solver(self, stage: int) -> FamilySolver:
        if stage not in self._solvers:
            family, floor = self.problem.stages[stage].family, self.problem.floors[stage]
            self._solvers[stage] = FamilySolver(family, floor, self.cuts[stage], self._make_solver)
        return self._solvers[stage]

    def _risk_chances(self, index: int, states: Floats, nodes: Ints) -> Floats:
        stage, branches = self.problem.stages[index], self.branches(index, states, nodes)
        values = self.solver(index).solve(branches.nodes, branches.points, primal=False).values
        weights = self.risk_weights(index, branches.table(stage, values, len(states)), nodes)
        return (1 - PLAIN_SHARE) * weights + PLAIN_SHARE * stage.chances[nodes]


def _arrivals(stage: Stage, states: Floats, chosen: Ints) -> Floats:
    points = np.empty((chosen.shape[1], len(stage.programs[0].parameters)))
    outcomes, node_shifts = stage.outcomes, _NO_SHIFTS if stage.node_shifts is None else stage.node_shifts
    loops.arrive(
        np.ascontiguousarray(states), outcomes.matrices, outcomes.shifts, node_shifts, chosen, points
    )
    return points


def _jump(
    stage: Stage, restarts: Floats, jumps: Ints, chosen: Ints, points: Floats, rng: np.random.Generator
) -> None:
    """Move some paths to a random restart state and node.

    Noise that is not part of the state is taken from the new node.
    """
    draws = rng.random((2, len(jumps)))
    chosen[1, jumps] = draws[0] * len(stage.programs)
    if not stage.carries_noise:
        points[jumps] = _arrivals(stage, points, np.ascontiguousarray(chosen[:, jumps]))
    points[jumps, : restarts.shape[1]] = restarts[(draws[1] * len(restarts)).astype(int)]
