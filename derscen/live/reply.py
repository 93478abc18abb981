"""Answer a state from a plan: this period's decision, and what is expected to follow it."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from derscen.arrays import Floats
from derscen.assets.portfolio import SET_POINT_KEYS
from derscen.clock import Clock, iso
from derscen.config import Config
from derscen.control.methods import OWN, RULE
from derscen.control.own import INVERTER
from derscen.control.protocol import Controller, Observation
from derscen.data.scenarios import Scenarios
from derscen.errors import explained
from derscen.live.answer import (
    Decision,
    decide_period,
    order_answer,
    orders_answer,
    period_answer,
    schedule_warnings,
)
from derscen.live.plans import LivePlan
from derscen.live.state import StateReader
from derscen.schema.profiles import constants_of
from derscen.simulate.simulator import Segment, in_turn, steps

logger = logging.getLogger(__name__)

PLAN_HOURS = 24


class Reply(NamedTuple):
    """This period's decision, before it is written as an answer."""

    plan: LivePlan
    reader: StateReader
    now: Observation
    controller: Controller
    decision: Decision


def reply_to(
    config: Config,
    plan: LivePlan,
    state: Mapping[str, Any],
    time_s: int,
    own: Controller | None = None,
    recorded_kw: Callable[[int, int], list[float] | None] | None = None,
) -> Reply:
    reader = StateReader(
        plan.window,
        state,
        config.currency,
        knows_period=config.knows_each_period,
        export_follows_import=config.portfolio.grid.export_price is None,
        recorded_kw=recorded_kw,
    )
    now = reader.read(plan.window.model.clock.index_of(time_s))
    controller = plan.strategy.controller(now.window) if own is None else own
    decision = decide_period(now, controller, config.control, reader.unread_states, plan.controller)
    return Reply(plan, reader, now, controller, decision)


def answer_of(reply: Reply, *, is_compiled: bool = False, with_plan: bool = True) -> dict[str, Any]:
    """With `is_compiled`, the later periods are decided in machine code, which takes a second to load."""
    plan, reader, now, controller, decision = reply
    model, layout, warnings = now.window.model, now.window.model.layout, list(reader.warnings)
    is_own = plan.controller == OWN
    # A user's controller may keep a memory, so it is asked only about the period that is real.
    count = model.clock.periods_in(PLAN_HOURS) if with_plan and not is_own else 1
    powers_kw, offsets = now.window.forecast.expected(now.period, now.measured)
    expected = Scenarios(powers_kw[:, :count], now.measured.recent_kw[:, :-1], offsets[:, :count])
    columns = decision.dispatch.columns
    try:
        columns = np.vstack([columns, _later_columns(now, expected, controller, columns, is_compiled)])
    except Exception as error:  # the later periods are only advice
        logger.debug("the later periods failed", exc_info=True)
        warnings.append(
            "The later periods could not be worked out, so `plan` has only the current period. "
            f"{explained(error)}"
        )
    schedule = Segment(now.window, expected.take(periods=slice(len(columns))), now.period).settle(
        columns[None]
    )

    starts_s = model.clock.starts_s[now.period :].tolist()

    def step(at: int) -> dict[str, Any]:
        return {
            "time": iso(starts_s[at]),
            **period_answer(model, schedule, at, SET_POINT_KEYS),
            "import_price": float(schedule.import_prices[0, at]),
            "export_price": float(schedule.export_prices[0, at]),
        }

    present, (orders, cautions) = step(0), orders_answer(now, decision)
    values_per_kwh = (decision.level_values / layout.battery_kwh_per_unit + 0).tolist()
    warnings += cautions + schedule_warnings(model, now.period, schedule, columns)
    later = {
        "expected_future_cost": float(schedule.costs[0, 1:].sum()),
        "plan": [step(at) for at in range(len(columns))],
    }
    return {
        "time": present["time"],
        "valid_until": iso(model.clock.part(now.period, now.period + 1).end_s),
        **orders,
        **present,
        "period": now.period + 1,
        "time_of_day_utc": present["time"][11:16],
        "controller": plan.controller,
        "model": plan.model,
        # A user's controller puts no value on it.
        "stored_energy_value": {} if is_own else dict(zip(orders[INVERTER], values_per_kwh, strict=True)),
        **(later if with_plan else {}),
        "warnings": warnings,
    }


def resting_answer(config: Config, period: Clock) -> dict[str, Any]:
    """The last resort, from the config alone: batteries are left to self-consumption, and vehicles charge."""
    portfolio, time = config.portfolio, iso(period.first_s)

    def within_limits(name: str, rating_kw: float) -> float:
        """Each asset behind a shared limit takes an equal part of it."""
        shared = [limit for limit in portfolio.shared_limits.values() if name in limit.assets]
        return min(
            [rating_kw, *(min(constants_of(each.max_kw), default=0) / len(each.assets) for each in shared)]
        )

    ratings_kw = {
        name: [within_limits(name, kw) for kw in battery.ratings_kw]
        for name, battery in portfolio.storage.items()
    }
    charges_kw = {
        name: within_limits(name, vehicle.charge_kw) for name, vehicle in portfolio.vehicles.items()
    }
    present = {
        "time": time,
        **{quantity: {} for quantity in SET_POINT_KEYS},
        "storage_kw": dict.fromkeys(ratings_kw, 0.0),
        "vehicle_kw": {
            name: kw * (kw >= portfolio.vehicles[name].min_charge_kw) for name, kw in charges_kw.items()
        },
    }
    return {
        "time": time,
        "valid_until": iso(period.first_s + period.step_s),
        INVERTER: {
            name: order_answer(0.0, -out_kw + 0, in_kw) for name, (in_kw, out_kw) in ratings_kw.items()
        },
        **present,
        "time_of_day_utc": time[11:16],
        "controller": RULE,
        "model": "none",
        "stored_energy_value": {},
        "plan": [present],
        "warnings": [],
    }


def _later_columns(
    now: Observation, expected: Scenarios, controller: Controller, present: Floats, is_compiled: bool
) -> Floats:
    """What the controller would do after this period, if the expected values came true."""
    segment = Segment(now.window, expected.take(periods=slice(1, None)), now.period + 1)
    if not segment.happened.period_count:
        return present[:0]
    levels = now.window.model.levels.at(now.period, present)
    if is_compiled and (columns := in_turn(segment, controller, levels)) is not None:
        return columns[0]
    return np.vstack([each.columns for each in steps(segment, controller, levels)])
