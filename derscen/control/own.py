"""Users' own controllers: check what they are, and read the set-points and orders that they give."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.assets.portfolio import SET_POINT_KEYS
from derscen.control.methods import METHODS
from derscen.control.protocol import ControlFunction, Controller, Observation, SetPoints
from derscen.errors import InputError
from derscen.model.compiled import CompiledModel
from derscen.model.follow import LEFT_OUT
from derscen.model.labels import find, unknown_keys
from derscen.schema.units import number_in
from derscen.schema.wording import listed, shown, suggest

MOST_UNITS = 1e6  # times a typical power. A request for more is one for all that the asset can do
INVERTER, ORDER_KEYS = "inverter", ("grid_target_kw", "min_kw", "max_kw")
# An answer of `decide` may be handed back as a controller's own.
_REST_OF_AN_ANSWER = (
    *("time", "period", "time_of_day_utc", "controller", "model", "plan", "stored_energy_value"),
    *("period_cost", "expected_future_cost", "import_price", "export_price", "warnings"),
    *(INVERTER, "valid_until", "while_connected_kw"),
)

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _OfState:
    """A plain function of the state, as a controller."""

    function: ControlFunction

    def decide(self, now: Observation) -> SetPoints | None:
        return self.function(now.state)


def as_controller(given: Any, name: str) -> Controller:
    if isinstance(given, type) and hasattr(given, "decide"):
        raise InputError(f"Controller {shown(name)} is a class. Pass an instance of it: {given.__name__}().")
    if callable(given):
        return _OfState(given)
    if not callable(getattr(given, "decide", None)):
        raise InputError(
            f"Controller {shown(name)} is {shown(given)}. Give a function of the state, or an object with a "
            "method decide(now)."
        )
    controller: Controller = given
    return controller


def own_controllers(given: Mapping[str, Any]) -> dict[str, Controller]:
    """Check the controllers that a user enters in a backtest."""
    if not isinstance(given, Mapping):
        raise InputError("controllers: give each a name, as in {'mine': controller}.")
    for name in given:
        if not isinstance(name, str) or name in ("", *METHODS):
            raise InputError(f"controllers: {shown(name)} needs a name other than {', '.join(METHODS)}.")
    return {name: as_controller(each, name) for name, each in given.items()}


def own_requests_kw(asked: object, now: Observation, name: str) -> Floats:
    """The set-points that a user's controller has asked for, as requests to a `Follower`."""
    model, layout = now.window.model, now.window.model.layout
    if not isinstance(asked, Mapping | None):
        example = "{'storage_kw': {NAME: 2}}"
        raise InputError(f"{_who(name, now)} returned {shown(asked)}. Return set-points, as in {example}.")
    set_points = list(dict.fromkeys(layout.readings[reading].quantity for reading in layout.set_points))
    problems = unknown_keys(asked or {}, layout.readings, SET_POINT_KEYS, _REST_OF_AN_ANSWER, set_points)
    if asked and not (problems or asked.keys() & {*set_points, *SET_POINT_KEYS, INVERTER}):
        logger.warning(
            "Controller %s returned %s, but no set-point, so the assets stay passive. Return any of: %s.",
            *(shown(name), listed(list(asked)), ", ".join(set_points)),
        )
    requests_kw = np.full((1, layout.asset_count), LEFT_OUT)
    for asset, reading in enumerate(layout.set_points):
        label = layout.readings[reading]
        try:
            if (value := find(asked or {}, label)) is not None:
                requests_kw[0, asset] = _power_kw(value, label.key, model)
        except ValueError as error:
            problems.append(f"{label.key}: {error}.")
    if problems:
        raise InputError(*(f"{_who(name, now)}: {problem}" for problem in problems))
    return requests_kw


def own_orders(asked: SetPoints | None, now: Observation, name: str) -> dict[int, list[float]]:
    """The inverter orders that a user's controller has given, by the place of their battery."""
    model, layout, given = now.window.model, now.window.model.layout, (asked or {}).get(INVERTER) or {}
    places, orders = {layout.states[state].asset: at for at, state in enumerate(layout.batteries)}, {}
    for asset, order in given.items() if isinstance(given, Mapping) else [("NAME", given)]:
        try:
            if not (isinstance(order, Mapping) and order.keys() >= set(ORDER_KEYS)):
                raise ValueError(
                    f"{shown(order)} is not an inverter order. Give it the keys {', '.join(ORDER_KEYS)}"
                )
            if asset not in places:
                raise ValueError(f"the portfolio has no such battery. {suggest(asset, places)[:-1]}")
            _, min_kw, max_kw = orders[places[asset]] = [
                _power_kw(order[key], key, model) for key in ORDER_KEYS
            ]
            if min_kw > max_kw:
                raise ValueError("min_kw is above max_kw. Swap or correct them")
        except ValueError as error:
            raise InputError(f"{_who(name, now)}: {INVERTER}.{asset}: {error}.") from None
    return orders


def _power_kw(value: Any, key: str, model: CompiledModel) -> float:
    most_kw = MOST_UNITS * model.column_unit
    return float(np.clip(value if value in (np.inf, -np.inf) else number_in(value, key), -most_kw, most_kw))


def _who(name: str, now: Observation) -> str:
    return f"Controller {shown(name)} at {now.time:%Y-%m-%dT%H:%M:%SZ}"
