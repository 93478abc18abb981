"""Train a policy on your own Pyomo stage models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.errors import InputError
from derscen.lp.compile import compile_model
from derscen.parallel import open_workers
from derscen.sddp.passes import Approximation
from derscen.sddp.problem import Outcomes, Problem, Stage, future_cost_floors
from derscen.sddp.training import Settings, Training


@dataclass(frozen=True, kw_only=True)
class StageModel:
    """One stage: a linear Pyomo model that minimises this stage's cost.

    `states` pairs each incoming variable with its outgoing one, in the same order in every stage.
    Before the decision, one row of `outcomes` is drawn, and the `noise` variables are set to that row
    plus `carry @ (the noise of the stage before)`.
    """

    model: Any
    states: Sequence[tuple[Any, Any]]
    noise: Sequence[Any] = ()
    outcomes: Sequence[Any] = ((),)
    probabilities: Sequence[float] | None = None  # equal, if left out
    carry: Sequence[Any] | None = None  # one matrix, or one for each outcome


@dataclass(frozen=True, eq=False)
class Simulation:
    costs: Floats  # the total of each path
    variables: list[dict[str, Floats]]  # for each stage: a variable's name, and its value on each path


class TrainedPolicy:
    """The result of `train`."""

    def __init__(self, training: Training, stop_reason: str, names: list[tuple[str, ...]]) -> None:
        self.lower_bounds = [float(line.lower_bounds[0]) for line in training.log]
        self.lower_bound = self.lower_bounds[-1]
        self.stop_reason = stop_reason
        self._training = training
        self._names = names

    def simulate(self, paths: int, seed: int = 0) -> Simulation:
        """Follow the policy along sampled paths."""
        training, settings = self._training, self._training.settings
        approximation = Approximation(training.problem, training.cuts, settings.risk, settings.solver)
        followed = approximation.forward(np.zeros(paths, dtype=int), np.random.default_rng(seed))
        variables = [
            dict(zip(names, columns.T, strict=True))
            for names, columns in zip(self._names, followed.columns, strict=True)
        ]
        return Simulation(followed.costs.sum(axis=0), variables)


def train(
    stages: Sequence[StageModel],
    initial_state: Sequence[float],
    settings: Settings | None = None,
    *,
    initial_noise: Sequence[float] = (),
    future_cost_floor: float | None = None,
    workers: int | None = 1,
) -> TrainedPolicy:
    """Train by SDDP. Every stage must be feasible for every state that the one before can leave.

    `initial_noise` is what the first stage's `carry` multiplies. `future_cost_floor` is a cost that no
    stage's future can go below; left out, it is found from the variables' bounds. `workers=None` uses
    all cores.
    """
    if not stages:
        raise InputError("There are no stages. Pass at least one StageModel.")
    compiled_stages, names = [], []
    noise_before = len(initial_noise)
    for number, stage in enumerate(stages, start=1):
        if len(stage.states) != len(initial_state):
            raise InputError(
                f"Stage {number} has {len(stage.states)} states, but initial_state has {len(initial_state)}. "
                "List the same states in every stage."
            )
        compiled = compile_model(stage.model, [incoming for incoming, _ in stage.states] + list(stage.noise))
        outgoing = compiled.columns(outgoing for _, outgoing in stage.states)
        outcomes = _outcomes(stage, number, noise_before)
        compiled_stages.append(Stage((compiled.program,), outgoing, outcomes, np.ones((1, 1))))
        names.append(compiled.names)
        noise_before = len(stage.noise)

    if future_cost_floor is None:
        floors = future_cost_floors(tuple(compiled_stages))
    else:
        floors = np.append(np.full(len(stages) - 1, future_cost_floor), 0.0)
    problem = Problem(
        tuple(compiled_stages), np.array([[*initial_state, *initial_noise]], dtype=float), floors
    )
    with open_workers(workers) as pool:
        training = Training(problem, settings or Settings(), pool)
        return TrainedPolicy(training, training.run(), names)


def _outcomes(stage: StageModel, number: int, noise_before: int) -> Outcomes:
    count, size = len(stage.outcomes), len(stage.noise)
    try:
        shifts = np.array(stage.outcomes, dtype=float).reshape(count, size)
        matrices = np.broadcast_to(0.0 if stage.carry is None else stage.carry, (count, size, noise_before))
    except ValueError as error:
        raise InputError(
            f"Stage {number}: each outcome needs {size} values, one for each noise variable, "
            f"and `carry` needs {size} rows of {noise_before}."
        ) from error
    if stage.carry is not None and not noise_before:
        raise InputError(f"Stage {number} has `carry`, but no noise comes before it. Pass `initial_noise`.")
    chances = (
        np.ones(count) / count if stage.probabilities is None else np.array(stage.probabilities, dtype=float)
    )
    if chances.shape != (count,) or (chances < 0).any() or not np.isclose(chances.sum(), 1):
        raise InputError(f"Stage {number} needs one probability for each outcome, with a sum of 1.")
    return Outcomes(matrices.astype(float), shifts, chances)
