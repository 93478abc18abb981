"""A multistage stochastic linear program, as the engine sees it.

A state is the controlled part (what decisions move) followed by the exogenous part (what chance
moves). A stage begins by drawing a Markov node and an outcome, and then solves that node's LP.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import InputError, SolverError
from derscen.lp import LinearProgram, PlainSolver


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Outcome `s` moves the exogenous state `w` to `matrices[s] @ w + shifts[s]`."""

    matrices: Floats  # outcome (or one for all), new, old
    shifts: Floats  # outcome, new
    probabilities: Floats

    @classmethod
    def unchanged(cls, size: int) -> "Outcomes":
        """One certain outcome that leaves the exogenous state as it is."""
        return cls(np.eye(size)[None], np.zeros((1, size)), np.ones(1))

    def __len__(self) -> int:
        return len(self.probabilities)

    def apply(self, exogenous: Floats, chosen: Ints) -> Floats:
        """Move each row of `exogenous` by its own outcome."""
        if len(self.matrices) == 1:
            return exogenous @ self.matrices[0].T + self.shifts[chosen]
        return np.einsum("kij,kj->ki", self.matrices[chosen], exogenous) + self.shifts[chosen]

    def apply_mean(self, exogenous: Floats) -> Floats:
        is_shared = len(self.matrices) == 1
        matrix = self.matrices[0] if is_shared else np.tensordot(self.probabilities, self.matrices, axes=1)
        return np.einsum("ij,kj->ki", matrix, exogenous) + self.probabilities @ self.shifts

    def apply_all(self, exogenous: Floats) -> Floats:
        """Move each row by every outcome. The axes are row, outcome, state."""
        return (self.matrices @ exogenous.T).transpose(2, 0, 1) + self.shifts


@dataclass(frozen=True, eq=False)
class Stage:
    """One LP for each Markov node. All share their columns, and take the arriving state as parameters."""

    programs: tuple[LinearProgram, ...]
    outgoing: Ints  # the columns of the controlled state after the decision
    outcomes: Outcomes
    transition: Floats  # from each node of the stage before; a first stage has one row
    # Columns whose cost only keeps the LP convex. Simulated costs leave it out.
    artificial: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    # What forward passes solve instead, if operation breaks ties by small extra costs. Cuts are optimistic
    # where no path has been, so training must go where operation will.
    deciding_programs: tuple[LinearProgram, ...] = ()

    @property
    def state_columns(self) -> Ints:
        """The columns of the whole state after the decision."""
        return np.append(self.outgoing, self.programs[0].parameters[len(self.outgoing) :])

    @property
    def future_column(self) -> int:
        return self.programs[0].column_count

    def program_with_future(
        self, node: int, floor: float, cuts: Floats, deciding: bool = False
    ) -> LinearProgram:
        """A node's LP plus a column for the future cost, which lies above `floor` and the cuts."""
        program = (self.deciding_programs if deciding else self.programs)[node]
        unit = program.cost_unit  # the future cost is counted in this, to share the columns' scale
        extended = program.with_columns(np.array([unit]), np.array([floor / unit]), np.array([np.inf]))
        return extended.with_rows(*self.cut_rows(node, cuts))

    def cut_rows(self, node: int, cuts: Floats) -> tuple[Floats, Floats]:
        """Cuts (slopes, then the intercept) as coefficients and lower limits of rows."""
        scaled = cuts / self.programs[node].cost_unit
        coefficients = np.zeros((len(cuts), self.future_column + 1))
        for position, column in enumerate(self.state_columns):
            coefficients[:, column] -= scaled[:, position]
        coefficients[:, -1] = 1
        return coefficients, scaled[:, -1]


@dataclass(frozen=True, eq=False)
class Problem:
    stages: tuple[Stage, ...]
    starts: Floats  # a row for each state that the first stage may begin in
    floors: Floats  # for each stage, a cost that the later stages cannot go below
    # States for exploring paths to jump to, so that the policy is good away from the starts too.
    restarts: Floats | None = None  # stage, sample, state on arrival
    # The artificial columns' expected cost, where no decision can change it. Bounds leave it out.
    expected_artificial_costs: Floats | float = 0.0

    @property
    def log10_scenarios(self) -> float:
        """The size of the scenario tree, at most."""
        branches = [np.count_nonzero(s.transition, axis=1).max() * len(s.outcomes) for s in self.stages]
        return float(np.log10(branches).sum())

    @property
    def subproblems_per_path(self) -> int:
        return sum(len(stage.programs) * len(stage.outcomes) for stage in self.stages)


def future_cost_floors(stages: tuple[Stage, ...]) -> Floats:
    """Sum each later stage's least cost over all states within the parameter columns' bounds."""
    least_costs = np.zeros(len(stages))
    for index, stage in enumerate(stages[1:]):
        try:
            least_costs[index] = min(_least_cost(program) for program in stage.programs)
        except SolverError as error:
            raise InputError(
                f"Stage {index + 2} is infeasible, or its cost has no lower limit when its incoming state "
                "and noise are free. Give those variables bounds, or pass `future_cost_floor`."
            ) from error
    return np.cumsum(least_costs[::-1])[::-1]


def _least_cost(program: LinearProgram) -> float:
    unfixed = replace(program, parameters=np.zeros(0, dtype=int))
    return float(PlainSolver(unfixed).solve(np.zeros((1, 0))).values[0])
