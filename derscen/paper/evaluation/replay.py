"""Replay recorded episodes with every method, and compare their costs."""

from collections.abc import Callable
from functools import partial

from derscen.model.control import Schedules, run_closed_loop
from derscen.paper.evaluation.baselines import Hindsight, Passive, Replanner
from derscen.paper.policy.policy import CutPolicy, PolicyController
from derscen.uncertainty.process import PowerProcess, Scenarios

METHODS = ("sddp", "deterministic", "passive", "hindsight")


def replay_jobs(
    policy: CutPolicy, forecast: PowerProcess, recorded: Scenarios
) -> list[Callable[[], Schedules]]:
    """A job for each of `METHODS`. Every solve is independent, so no episode can affect another."""
    model = policy.model
    controllers = (
        PolicyController(policy, independent=True),
        Replanner(model, forecast, policy.prices, independent=True),
        Passive(model),
    )
    hindsight = Hindsight(model, recorded, 0, independent=True)
    return [
        *(partial(run_closed_loop, model, controller, recorded) for controller in controllers),
        partial(hindsight.schedules, model.initial_state_kwh),
    ]
