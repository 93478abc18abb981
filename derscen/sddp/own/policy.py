"""A policy for your own models: it simulates, decides, and is saved and loaded without Pyomo."""

import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np

from derscen.arrays import Floats
from derscen.errors import InputError
from derscen.lp import HighsSolver, LinearProgram
from derscen.sddp.archive import from_arrays, to_arrays
from derscen.sddp.cuts import CutTable
from derscen.sddp.own.numbers import finite
from derscen.sddp.problem import Outcomes, Problem, Stage
from derscen.sddp.risk import MeanCVaR

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Simulation:
    """The result of `TrainedPolicy.simulate`.

    Attributes:
        costs: The total objective value of each path.
        variables: For each stage, a mapping from each variable's name to its value on each path.
        nodes: The Markov node that was visited, counted from 0, indexed by stage and then by path.
    """

    costs: Floats
    variables: list[dict[str, Floats]]
    nodes: Floats


@dataclass(frozen=True)
class Decision:
    """The result of `TrainedPolicy.decide`.

    Attributes:
        variables: The value of each of the stage's variables, by name.
        state: The outgoing state, to pass to the next stage.
        objective: This stage's own objective value.
        future_objective: The objective value of all later stages (the cost-to-go), as the cuts estimate it.
    """

    variables: dict[str, float]
    state: list[float]
    objective: float
    future_objective: float


@dataclass(frozen=True, eq=False)
class Learnt:
    """The contents of a saved policy. Its problem always minimises, even if the user's models maximise."""

    problem: Problem
    cuts: CutTable
    names: Sequence[Sequence[str]]
    maximises: bool
    bounds: Floats
    stop_reason: str


class TrainedPolicy:
    """The policy that `train` returns. It can be simulated, asked for decisions, saved and loaded.

    Attributes:
        bound: The final bound on the optimal objective value, which no policy can beat. It is a lower bound
            if the models minimise, and an upper bound if they maximise.
        bounds: The bound after each iteration.
        maximises: Whether the models maximise their objectives.
        stop_reason: Why training stopped, such as `converged` or `iteration_limit`.
    """

    def __init__(self, learnt: Learnt) -> None:
        self._learnt, self._sign = learnt, -1.0 if learnt.maximises else 1.0
        self.maximises = learnt.maximises
        self.stop_reason = learnt.stop_reason
        self.bounds: list[float] = (self._sign * learnt.bounds + 0.0).tolist()  # after each iteration
        self.bound = self.bounds[-1]  # no policy does better

    @property
    def lower_bounds(self) -> list[float]:
        """The same as `bounds`, but only for models that minimise."""
        if self.maximises:
            raise AttributeError(
                "These models maximise, so the bound is an upper one. Use `bound` or `bounds`."
            )
        return self.bounds

    @property
    def lower_bound(self) -> float:
        """The same as `bound`, but only for models that minimise."""
        return self.lower_bounds[-1]

    def simulate(self, paths: int, seed: int = 0) -> Simulation:
        """Simulate the policy on `paths` randomly sampled scenarios."""
        from derscen.sddp.passes import Approximation  # imported late, since it loads Numba

        if paths < 1:
            raise InputError(f"paths is {paths}. Simulate at least one.")
        approximation = Approximation(self._learnt.problem, self._learnt.cuts, MeanCVaR())
        followed = approximation.forward(np.zeros(paths, dtype=int), np.random.default_rng(seed))
        variables = [
            dict(zip(names, columns.T, strict=True))
            for names, columns in zip(self._learnt.names, followed.columns, strict=True)
        ]
        return Simulation(self._sign * followed.costs.sum(axis=0), variables, followed.nodes)

    def decide(
        self, stage: int, state: Sequence[float], noise: Sequence[float] = (), node: int | None = None
    ) -> Decision:
        """Return the decision for an incoming state and the observed noise. Stages and nodes count from 0."""
        problem = self._learnt.problem
        own = problem.stages[_position(stage, len(problem.stages), "stage")]
        node = _position(0 if node is None and len(own.programs) == 1 else node, len(own.programs), "node")
        point = np.append(
            _sized(state, len(own.outgoing), "state"), _sized(noise, own.outcomes.shifts.shape[1], "noise")
        )
        program = own.program_with_future(node, problem.floors[stage], self._learnt.cuts[stage][node])
        solved = HighsSolver(program).solve(point[None])
        columns = solved.columns[0, :-1] + 0.0
        future_cost = float(solved.columns[0, -1] * program.cost[-1])
        return Decision(
            variables=dict(zip(self._learnt.names[stage], columns.tolist(), strict=True)),
            state=columns[own.outgoing].tolist(),
            objective=self._sign * (float(solved.values[0]) - future_cost) + 0.0,
            future_objective=self._sign * future_cost + 0.0,
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Save the policy as one NumPy `.npz` file. An existing file is replaced atomically."""
        target = Path(path)
        draft = target.parent / f".{uuid4().hex}.part"
        try:
            with draft.open("wb") as file:
                np.savez_compressed(file, own_policy_format=FORMAT, **to_arrays(self._learnt))
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        except OSError as error:
            raise InputError(f"Cannot write {target}: {error.strerror}. Choose another path.") from error
        finally:
            if draft.exists():
                draft.unlink()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "TrainedPolicy":
        """Load a policy from a file that `save` wrote."""
        try:
            with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                if arrays["own_policy_format"] > FORMAT:
                    raise InputError(f"{path} was saved by a later derscen. Upgrade derscen to open it.")
                return cls(from_arrays(arrays, (Learnt, Problem, Stage, Outcomes, LinearProgram)))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(
                f"{path} is damaged, or was not written by `TrainedPolicy.save`. "
                "Open a results folder with `load_policy`."
            ) from error


def _position(position: Any, count: int, name: str) -> int:
    if not (isinstance(position, int | np.integer) and 0 <= position < count):
        raise InputError(f"`{name}` is {position!r}. Give a whole number from 0 to {count - 1}.")
    return int(position)


def _sized(values: Sequence[float], size: int, name: str) -> Floats:
    numbers = finite(values, f"`{name}`").ravel()
    if len(numbers) != size:
        raise InputError(f"`{name}` has {len(numbers)} values, but this stage needs {size}.")
    return numbers
