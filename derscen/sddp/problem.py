"""A multistage stochastic linear program, as the engine sees it.

A state is the controlled part (what decisions move) followed by the exogenous part (what chance
moves). A stage begins by drawing a Markov node and an outcome, and then solves that node's LP.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.errors import InputError, SolverError
from derscen.lp import Family, FamilySolver, LinearProgram

DUST = 1e-6  # values below this share of a typical column value count as zero


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Outcome `s` moves the exogenous state `w` to `matrices[s] @ w + shifts[s]`."""

    matrices: Floats  # indexed by outcome (or one for all), new component and old component
    shifts: Floats  # indexed by outcome and new component
    probabilities: Floats

    def __post_init__(self) -> None:
        _as_plain_floats(self, "matrices", "shifts", "probabilities")

    @classmethod
    def unchanged(cls, size: int) -> "Outcomes":
        """Return a single certain outcome that leaves the exogenous state unchanged."""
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
    transition: Floats  # a row of probabilities for each previous node; the first stage has one row
    # One slack for each of the first exogenous parameters, to raise a negative value to zero. Their cost
    # only keeps the LP convex. It is not a real cost, and operation cannot use more slack than is needed.
    artificial: Ints = field(default_factory=lambda: np.zeros(0, dtype=int))
    # The LPs with operation's small tie-breaking costs, if it has any. Forward passes solve these, because
    # cuts underestimate at unvisited states, so training must visit the states that operation will reach.
    deciding_programs: tuple[LinearProgram, ...] = ()
    node_shifts: Floats | None = None  # added to `outcomes`; indexed by node, outcome and parameter
    carries_noise: bool = True  # whether the exogenous parameters are part of the state
    # Pairs of columns, such as charge and discharge, that training may use together but operation may not.
    exclusive: Ints = field(default_factory=lambda: np.zeros((0, 2), dtype=int))
    penalties: Floats | None = None  # by column, the part of the cost that is for missing a limit

    def __post_init__(self) -> None:
        _as_plain_floats(self, "transition", "node_shifts")

    @cached_property
    def state_columns(self) -> Ints:
        """The columns of the whole state after the decision."""
        carried = self.programs[0].parameters[len(self.outgoing) :]
        return np.append(self.outgoing, carried if self.carries_noise else carried[:0]).astype(int)

    @property
    def future_column(self) -> int:
        return self.programs[0].column_count

    @cached_property
    def is_reachable(self) -> Flags:
        return np.asarray(self.transition.any(axis=0))

    @property
    def chances(self) -> Floats:
        """The probability of each pair of a node and an outcome, with a row for each previous node."""
        return (self.transition[:, :, None] * self.outcomes.probabilities).reshape(len(self.transition), -1)

    @cached_property
    def most_branches(self) -> int:
        """How many pairs of a node and an outcome can follow one node."""
        return int(np.count_nonzero(self.transition, axis=1).max()) * len(self.outcomes)

    @property
    def is_operated_as_trained(self) -> bool:
        return not (self.deciding_programs or self.unreal_ways)

    @cached_property
    def family(self) -> Family:
        return Family(self.programs, self.state_columns)

    @cached_property
    def operated_family(self) -> Family:
        """The LPs that operation solves. The artificial columns are fixed, as their last parameters."""
        programs = self.deciding_programs or self.programs
        if len(self.artificial):
            parameters = np.append(programs[0].parameters, self.artificial)
            programs = tuple(replace(program, parameters=parameters) for program in programs)
        return Family(programs, self.state_columns)

    def lifts(self, points: Floats) -> Floats:
        """Return the smallest feasible value of each artificial column."""
        first = len(self.outgoing)
        return np.maximum(-points[:, first : first + len(self.artificial)], 0)

    @property
    def unreal_ways(self) -> int:
        return len(self.artificial) + len(self.exclusive)

    def is_unreal(self, points: Floats, columns: Floats) -> Flags:
        """Flag the relaxations that each solution uses and that real operation cannot.

        There is a flag for each artificial column above its minimum, and then one for each exclusive pair
        whose columns are both in use.
        """
        both = np.minimum(columns[:, self.exclusive[:, 0]], columns[:, self.exclusive[:, 1]])
        excess = np.hstack([columns[:, self.artificial] - self.lifts(points), both])
        return excess > DUST * self.programs[0].column_unit

    def cost(self, nodes: Ints, columns: Floats) -> Floats:
        """Return the stage cost that training minimises, for each solution at its node."""
        scaled = self.family.scaled
        return np.vecdot(scaled.costs[nodes, :-1], columns) * scaled.cost_unit + scaled.offsets[nodes]

    def penalty(self, columns: Floats) -> Floats:
        if self.penalties is None:
            return np.zeros(len(columns))
        return (columns * (columns > DUST * self.programs[0].column_unit)) @ self.penalties

    def money(self, nodes: Ints, columns: Floats) -> Floats:
        """Return the real cost of each solution, without penalties or artificial columns."""
        return np.vecdot(self._prices[nodes], columns) + self.family.scaled.offsets[nodes]

    @cached_property
    def _prices(self) -> Floats:
        prices = self.family.scaled.costs[:, :-1] * self.family.scaled.cost_unit
        prices[:, self.artificial] = 0
        return prices if self.penalties is None else prices - self.penalties

    def program_with_future(
        self, node: int, floor: float, cuts: Floats, deciding: bool = False
    ) -> LinearProgram:
        """Return a node's LP with a column for the future cost, bounded below by `floor` and the cuts."""
        programs = self.deciding_programs if deciding else self.programs
        return Family(programs, self.state_columns).with_future(node, floor, cuts)

    def cut_rows(self, node: int, cuts: Floats) -> tuple[Floats, Floats]:
        return self.family.cut_rows(node, cuts)


@dataclass(frozen=True, eq=False)
class Problem:
    stages: tuple[Stage, ...]
    starts: Floats  # a row for each state that the first stage may begin in
    floors: Floats  # for each stage, a cost that the later stages cannot go below
    # States for exploring paths to jump to, so that the policy is good away from the starts too.
    restarts: Floats | None = None  # indexed by stage, sample and component of the incoming state
    # The artificial columns' expected cost, where no decision can change it. Bounds leave it out.
    expected_artificial_costs: Floats | float = 0.0
    negligible_cost: float = 0.0  # a gap that is accepted however small the cost

    @cached_property
    def log10_scenarios(self) -> float:
        """The base-10 logarithm of an upper bound on the number of scenarios."""
        return float(np.log10([stage.most_branches for stage in self.stages]).sum())

    @property
    def subproblems_per_path(self) -> int:
        return sum(len(stage.programs) * len(stage.outcomes) for stage in self.stages)


def future_cost_floors(stages: tuple[Stage, ...]) -> Floats:
    """Return a lower bound on each stage's future cost.

    It is the sum of the later stages' minimum costs, with their parameters free within their bounds.
    """
    least_costs = np.zeros(len(stages))
    for index, stage in enumerate(stages[1:]):
        try:
            least_costs[index] = _least_cost(stage.programs)
        except SolverError as error:
            raise InputError(
                f"Stage {index + 2} is infeasible, or its cost has no lower limit when its incoming state "
                "and noise are free. Give those variables bounds, or pass `future_cost_floor` "
                "(`future_reward_ceiling` for models that maximise)."
            ) from error
    return np.cumsum(least_costs[::-1])[::-1]


def _least_cost(programs: tuple[LinearProgram, ...]) -> float:
    unfixed = [replace(program, parameters=np.zeros(0, dtype=int)) for program in dict.fromkeys(programs)]
    solved = FamilySolver(Family(unfixed)).solve(np.arange(len(unfixed)), np.zeros((len(unfixed), 0)))
    return float(solved.values.min())


def _as_plain_floats(frozen: object, *names: str) -> None:
    """Store fields as contiguous float arrays. Any other type or layout would make Numba compile again."""
    for name in names:
        if getattr(frozen, name) is not None:
            object.__setattr__(frozen, name, np.require(getattr(frozen, name), float, ["C", "W"]))
