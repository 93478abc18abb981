"""Users' own controllers: check what they are, and carry out the set-points that they ask for."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from derscen.assets.portfolio import SET_POINT_KEYS
from derscen.control.methods import METHODS
from derscen.control.protocol import ControlFunction, Controller, Observation, SetPoints
from derscen.errors import InputError
from derscen.model.dispatch import Dispatch
from derscen.model.follow import LEFT_OUT, Follower
from derscen.model.labels import find, unknown_keys
from derscen.schema.units import number_in
from derscen.schema.wording import listed, shown

MOST_UNITS = 1e6  # times a typical power. A request for more is one for all that the asset can do
# An answer of `decide` may be handed back as a controller's own.
_REST_OF_AN_ANSWER = (
    *("time", "period", "time_of_day_utc", "controller", "model", "plan", "stored_energy_value"),
    *("period_cost", "expected_future_cost", "import_price", "export_price", "warnings"),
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
        raise InputError(f"Controller {shown(name)} is a class. Give an object of it: {given.__name__}().")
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


def carry_out(asked: object, now: Observation, follower: Follower, name: str) -> Dispatch:
    """Turn set-points into the nearest dispatch that the assets can follow."""
    model, layout = now.window.model, now.window.model.layout
    who = f"Controller {shown(name)} at {now.time:%Y-%m-%dT%H:%M:%SZ}"
    if not isinstance(asked, Mapping | None):
        raise InputError(
            f"{who} returned {shown(asked)}. Return set-points, as in {{'storage_kw': {{NAME: 2}}}}."
        )
    set_points = list(dict.fromkeys(layout.readings[reading].quantity for reading in layout.set_points))
    problems = unknown_keys(asked or {}, layout.readings, SET_POINT_KEYS, _REST_OF_AN_ANSWER, set_points)
    if asked and not (problems or asked.keys() & {*set_points, *SET_POINT_KEYS}):
        logger.warning(
            "Controller %s returned %s, but no set-point, so the assets stay passive. Return any of: %s.",
            *(shown(name), listed(list(asked)), ", ".join(set_points)),
        )
    requests_kw, most_kw = np.full((1, layout.asset_count), LEFT_OUT), MOST_UNITS * model.column_unit
    for asset, reading in enumerate(layout.set_points):
        label = layout.readings[reading]
        try:
            if (value := find(asked or {}, label)) is not None:
                value = np.clip(value, -most_kw, most_kw) if value in (np.inf, -np.inf) else value
                requests_kw[0, asset] = np.clip(number_in(value, label.key), -most_kw, most_kw)
        except ValueError as error:
            problems.append(f"{label.key}: {error}.")
    if problems:
        raise InputError(*(f"{who}: {problem}" for problem in problems))
    return Dispatch.real(follower.follow(now.period, now.levels, now.measured, requests_kw))
