"""Replay recorded episodes with every method, and compare their costs."""

from collections.abc import Callable
from functools import partial

import numpy as np

from derscen.arrays import Floats
from derscen.model.control import Schedules, run_closed_loop
from derscen.paper.evaluation.baselines import Hindsight, Passive, Replanner
from derscen.paper.policy.policy import CutPolicy, PolicyController
from derscen.uncertainty.process import PowerProcess, Scenarios

METHODS = ("sddp", "deterministic", "passive", "hindsight")
MIN_DEGREES = 5  # with fewer, the t distribution makes an interval too wide to say anything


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


def total_halfwidth(values: Floats) -> float:
    """Half the 95% interval for the sum of consecutive values, which may be correlated.

    Uses the equal-weighted cosine estimate of the long-run variance, with a t distribution that
    widens the interval when the series is short.
    """
    from scipy.fft import dct
    from scipy.stats import t

    if len(values) < 2:
        return float("nan")
    degrees = min(len(values) - 1, max(MIN_DEGREES, int(0.4 * len(values) ** (2 / 3))))
    slow_waves = dct(values, norm="ortho")[1 : degrees + 1]
    return float(t.ppf(0.975, degrees) * np.sqrt(len(values) * np.mean(slow_waves**2)))
