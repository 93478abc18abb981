"""Train a policy on your own Pyomo stage models."""

from collections.abc import Sequence

import numpy as np

from derscen.errors import InputError
from derscen.parallel import open_workers
from derscen.sddp.own.numbers import find_floors, finite, with_units
from derscen.sddp.own.policy import Learnt, TrainedPolicy
from derscen.sddp.own.stages import MarkovStage, StageModel, compile_stages
from derscen.sddp.passes import Approximation
from derscen.sddp.problem import Problem
from derscen.sddp.stopping import LIMITS
from derscen.sddp.training import Settings, Training

FLOOR_CHECK_PATHS = 200
FLOOR_TOLERANCE = 1e-6  # relative to the floor


def train(
    stages: Sequence[StageModel | MarkovStage],
    initial_state: Sequence[float],
    settings: Settings | None = None,
    *,
    initial_noise: Sequence[float] = (),
    future_cost_floor: float | None = None,
    future_reward_ceiling: float | None = None,
    workers: int | None = 1,
) -> TrainedPolicy:
    """Train a policy for your own stage models by stochastic dual dynamic programming (SDDP).

    Every stage must be feasible for every state that the previous stage can pass to it. This is known as
    relatively complete recourse.

    Args:
        stages: The model of each stage, in order.
        initial_state: The first stage's incoming values, in the order of its `states`.
        settings: The training settings. The default is `Settings()`.
        initial_noise: The noise values before the first stage, which that stage's `carry` multiplies.
        future_cost_floor: A lower bound on the total cost of the stages that follow any stage. By default,
            it is derived from the variables' bounds.
        future_reward_ceiling: The corresponding upper limit, for models that maximise.
        workers: How many processes to use, or None for all cores.

    Example:
        ```python
        policy = derscen.train([stage(50), stage(100), stage(150)], initial_state=[200])
        print(policy.lower_bound, policy.simulate(paths=1000).costs.mean())
        ```
    """
    state = finite(initial_state, "initial_state").ravel()
    noise = finite(initial_noise, "initial_noise").ravel()
    compiled, start = compile_stages(stages, len(state), len(noise)), np.append(state, noise)
    scaled = with_units(compiled.stages, start)

    limits = {"future_cost_floor": future_cost_floor, "future_reward_ceiling": future_reward_ceiling}
    name, other = reversed(limits) if compiled.maximises else limits
    if limits[other] is not None:
        raise InputError(
            f"`{other}` does not match the sense (minimise or maximise) of these models' objectives. Pass "
            f"`{name}`."
        )
    if limits[name] is None:
        floors, is_sure = find_floors(scaled, noise)
    else:
        floor = float(finite(limits[name], name)) * (-1 if compiled.maximises else 1)
        floors, is_sure = np.append(np.full(len(stages) - 1, floor), 0.0), True

    problem = Problem(scaled, start[None], floors)
    with open_workers(workers) as pool:
        training = Training(problem, settings or Settings(), pool)
        reason = training.run()
    if not is_sure and reason not in LIMITS and (number := _stage_on_its_floor(training)):
        raise InputError(
            f"The total objective of the stages after stage {number} can go beyond the limit that training "
            f"assumed for it, so the bound would be wrong. Pass a `{name}` that holds in every scenario, or "
            "bound the outgoing states."
        )
    bounds = np.array([line.lower_bounds[0] for line in training.log])
    cuts = [list(nodes) for nodes in training.cuts]
    return TrainedPolicy(Learnt(problem, cuts, compiled.names, compiled.maximises, bounds, reason))


def _stage_on_its_floor(training: Training) -> int | None:
    """Return the number of the first stage whose floor binds on sampled paths, or None.

    A floor that never binds has no effect on the policy.
    """
    problem, settings = training.problem, training.settings
    approximation = Approximation(problem, training.cuts, settings.risk)
    rng = np.random.default_rng(settings.seed)
    paths = approximation.forward(np.zeros(FLOOR_CHECK_PATHS, dtype=int), rng)
    for stage, floor in enumerate(problem.floors[:-1]):
        least = approximation.heights(stage, paths.nodes[stage], paths.states[stage]).min()
        if least <= floor + FLOOR_TOLERANCE * abs(floor):
            return stage + 1
    return None
