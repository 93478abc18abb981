"""Replay recorded episodes with every method, and compare their costs."""

from functools import partial

from derscen.forecast.process import PowerProcess, Scenarios
from derscen.model.control import Schedules, run_closed_loop
from derscen.paper.evaluation.baselines import Hedge, Hindsight, Passive, Replanner
from derscen.paper.policy.live_control import live_controller
from derscen.paper.policy.policy import CutPolicy
from derscen.parallel import Workers

METHODS = ("sddp", "deterministic", "hedged", "passive", "hindsight")


def replay_all(
    policy: CutPolicy, forecast: PowerProcess, hedge: Hedge, recorded: Scenarios, workers: Workers
) -> list[Schedules]:
    """For each of `METHODS`. Every solve is independent, so no episode can affect another."""
    model = policy.model
    controllers = {
        "sddp": live_controller(policy),
        "deterministic": Replanner(model, forecast, policy.prices, independent=True),
        "passive": Passive(model),
    }
    if hedge != Hedge():
        controllers["hedged"] = Replanner(model, forecast, policy.prices, independent=True, hedge=hedge)
    jobs = {name: partial(run_closed_loop, model, each, recorded) for name, each in controllers.items()}
    hindsight = Hindsight(model, recorded, 0, independent=True)
    jobs["hindsight"] = partial(hindsight.schedules, model.initial_state_kwh)
    done = dict(
        zip(jobs, workers.run(list(jobs.values()), small=recorded.price_states.size < 1000), strict=True)
    )
    done.setdefault("hedged", done["deterministic"])
    return [done[method] for method in METHODS]
