"""Checks the user's stage models, and compiles them to the stages that the SDDP engine solves."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import InputError
from derscen.lp import LinearProgram
from derscen.lp.compile import compile_model
from derscen.sddp.own.numbers import finite
from derscen.sddp.problem import Outcomes, Stage


@dataclass(frozen=True, eq=False)
class _CompiledNode:
    program: LinearProgram
    outgoing: Ints
    names: tuple[str, ...]
    maximises: bool

    def is_like(self, other: "_CompiledNode") -> bool:
        mine, theirs = vars(self.program), vars(other.program)
        return all(np.array_equal(mine[each.name], theirs[each.name]) for each in fields(LinearProgram))


@dataclass(frozen=True, kw_only=True)
class StageModel:
    """One stage: a linear Pyomo model that minimises this stage's cost, or maximises its reward.

    Before the stage's decision is made, one row of `outcomes` is drawn at random. The `noise` variables are
    then fixed to that row plus `carry @ (the previous stage's noise)`.

    Attributes:
        model: A Pyomo `ConcreteModel` with continuous variables, linear constraints and one objective.
        states: A pair of variables, incoming and outgoing, for each state. Every stage must list its
            states in the same order.
        noise: The variables that take random values.
        outcomes: One row for each possible outcome, with a value for each noise variable.
        probabilities: The probability of each outcome. By default they are equally likely.
        carry: The autoregressive coefficients that multiply the previous stage's noise. Give one matrix,
            or one for each outcome. By default the noise is independent from stage to stage.
    """

    model: Any
    states: Sequence[tuple[Any, Any]]
    noise: Sequence[Any] = ()
    outcomes: Sequence[Any] = ((),)
    probabilities: Sequence[float] | None = None  # equal, if left out
    carry: Sequence[Any] | None = None  # one matrix, or one for each outcome
    _as_stated: _CompiledNode | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        # Compile now, because the user may change the model for the next stage. `train` reports any errors.
        with suppress(InputError):
            object.__setattr__(self, "_as_stated", _compile(self))


@dataclass(frozen=True, kw_only=True)
class MarkovStage:
    """A stage whose model depends on the node of a Markov chain, such as a high or a low price.

    Attributes:
        nodes: A `StageModel` for each node. They must all have the same variables, states and noise.
        transition: The transition probabilities, with a row for each node of the previous stage and a
            column for each node of this one. Give a single row for the first stage, or for a stage that
            follows a plain `StageModel`.
    """

    nodes: Sequence[StageModel]
    transition: Sequence[Any]


@dataclass(frozen=True, eq=False)
class CompiledStages:
    stages: tuple[Stage, ...]  # these always minimise
    names: tuple[tuple[str, ...], ...]  # the names of each stage's columns
    maximises: bool


def compile_stages(
    stages: Sequence[StageModel | MarkovStage], state_count: int, noise_count: int
) -> CompiledStages:
    """Check and compile the stages. The counts are the sizes of the initial state and the initial noise."""
    if not stages:
        raise InputError("There are no stages. Pass at least one StageModel.")
    by_stage = [_node_models(stage, number, state_count) for number, stage in enumerate(stages, start=1)]
    compiled = _compile_each(by_stage)
    if len({node.maximises for node in compiled.values()}) > 1:
        raise InputError("Some models minimise and others maximise. Give all objectives the same sense.")

    built: list[Stage] = []
    for number, (stage, models) in enumerate(zip(stages, by_stage, strict=True), start=1):
        first, *others = nodes = [compiled[id(model)] for model in models]
        outcomes = [_outcomes(model, number, noise_count) for model in models]
        for position, (node, own) in enumerate(zip(others, outcomes[1:], strict=True), start=2):
            _check_alike(f"Stage {number}, node {position}", first, node, outcomes[0], own)
        built.append(
            Stage(
                tuple(node.program for node in nodes),
                first.outgoing,
                replace(outcomes[0], shifts=0 * outcomes[0].shifts),
                _transition(stage, number, len(built[-1].programs) if built else 1),
                node_shifts=np.array([own.shifts for own in outcomes]),
            )
        )
        noise_count = len(models[0].noise)
    names = tuple(compiled[id(models[0])].names for models in by_stage)
    return CompiledStages(tuple(built), names, first.maximises)


def _node_models(stage: StageModel | MarkovStage, number: int, state_count: int) -> list[StageModel]:
    models = list(stage.nodes) if isinstance(stage, MarkovStage) else [stage]
    if not models or not all(isinstance(model, StageModel) for model in models):
        raise InputError(f"Stage {number} must be a StageModel, or a MarkovStage of at least one of them.")
    for model in models:
        if len(model.states) != state_count:
            raise InputError(
                f"Stage {number} has {len(model.states)} states, but initial_state has {state_count}. "
                "List the same states in every stage."
            )
    return models


def _compile(stage: StageModel) -> _CompiledNode:
    if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in stage.states):
        raise InputError("`states` must list pairs: an incoming variable, and its outgoing one.")
    compiled = compile_model(stage.model, [incoming for incoming, _ in stage.states] + list(stage.noise))
    outgoing = compiled.columns(outgoing for _, outgoing in stage.states)
    return _CompiledNode(compiled.program, outgoing, compiled.names, compiled.maximises)


def _compile_each(by_stage: Sequence[Sequence[StageModel]]) -> dict[int, _CompiledNode]:
    """Compile each stage model, and return the results by the model's `id`.

    If stages share a Pyomo model that was changed between them, each uses the model as it was when its
    `StageModel` was created.
    """
    compiled, sharing = {}, defaultdict(list)
    for number, models in enumerate(by_stage, start=1):
        for model in models:
            try:
                compiled[id(model)] = _compile(model)
            except InputError as error:
                raise InputError(f"Stage {number}: {error}") from error
            sharing[id(model.model)].append(model)
    for models in sharing.values():
        stated = [model._as_stated for model in models if model._as_stated]
        if all(node.is_like(stated[0]) for node in stated):
            continue
        is_current = any(
            model._as_stated and model._as_stated.is_like(compiled[id(model)]) for model in models
        )
        if len(stated) < len(models) or not is_current:
            raise InputError(
                "Several stages share one Pyomo model, which was changed both between them and after the "
                "last. Build a model for each stage."
            )
        compiled |= {id(model): node for model, node in zip(models, stated, strict=True)}
    return compiled


def _check_alike(
    where: str, first: _CompiledNode, node: _CompiledNode, first_outcomes: Outcomes, outcomes: Outcomes
) -> None:
    if not (
        node.names == first.names
        and np.array_equal(node.outgoing, first.outgoing)
        and np.array_equal(node.program.parameters, first.program.parameters)
    ):
        raise InputError(f"{where} needs the same variables, states and noise as node 1, in the same order.")
    if not (
        np.array_equal(outcomes.probabilities, first_outcomes.probabilities)
        and np.array_equal(outcomes.matrices, first_outcomes.matrices)
    ):
        raise InputError(
            f"{where} needs as many outcomes as node 1, with the same `probabilities` and `carry`. "
            "Their values may differ."
        )


def _outcomes(stage: StageModel, number: int, noise_before: int) -> Outcomes:
    count, size = len(stage.outcomes), len(stage.noise)
    if not count:
        raise InputError(f"Stage {number} has no outcomes. Give at least one, or leave `outcomes` out.")
    try:
        shifts = np.array(stage.outcomes, dtype=float).reshape(count, size)
        matrices = np.broadcast_to(0.0 if stage.carry is None else stage.carry, (count, size, noise_before))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Stage {number}: each outcome needs {size} values, one for each noise variable, "
            f"and `carry` needs {size} rows of {noise_before}."
        ) from error
    if stage.carry is not None and not noise_before:
        raise InputError(f"Stage {number} has `carry`, but no noise comes before it. Pass `initial_noise`.")
    chances = np.ones(count) / count
    if stage.probabilities is not None:
        chances = finite(stage.probabilities, f"Stage {number}: `probabilities`")
    if chances.shape != (count,) or not _are_chances(chances):
        raise InputError(f"Stage {number} needs one probability for each outcome, with a sum of 1.")
    carry = finite(matrices, f"Stage {number}: `carry`")
    return Outcomes(carry, finite(shifts, f"Stage {number}: `outcomes`"), chances / chances.sum())


def _transition(stage: StageModel | MarkovStage, number: int, nodes_before: int) -> Floats:
    if isinstance(stage, StageModel):
        return np.ones((nodes_before, 1))
    transition = np.atleast_2d(finite(stage.transition, f"Stage {number}: `transition`"))
    if transition.shape != (nodes_before, len(stage.nodes)) or not _are_chances(transition):
        raise InputError(
            f"Stage {number}: `transition` needs {nodes_before} rows, one for each node before, of "
            f"{len(stage.nodes)} probabilities with a sum of 1."
        )
    return transition / transition.sum(axis=1, keepdims=True)


def _are_chances(rows: Floats) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1))
