"""States and set-points as users write and read them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.clock import iso
from derscen.control.window import Decision, Now, Window
from derscen.errors import InputError, StateError
from derscen.model.follow import LEFT_OUT, Follower
from derscen.model.measurements import MAX_UNITS, Measurements, find, key_of, nested, unknown_keys
from derscen.schema.units import number_in
from derscen.schema.wording import shown

UserController = Callable[[dict[str, Any]], Mapping[str, Any] | None]

ALWAYS_IN_A_STATE = ("storage_kwh", "shifted_kwh", "vehicle_kwh", "indoor_c", "wind_kw", "solar_kw")
ALWAYS_IN_AN_ANSWER = (
    *(
        "storage_kw",
        "shift_kw",
        "generator_kw",
        "wind_used_kw",
        "solar_used_kw",
        "vehicle_kw",
        "heat_pump_kw",
    ),
)
# An answer of `decide` may be handed back as a controller's own.
_REST_OF_AN_ANSWER = (
    *("time", "period", "time_of_day_utc", "controller", "model", "plan", "stored_energy_value"),
    *("period_cost", "expected_future_cost", "import_price", "export_price", "warnings"),
)


def state_of(window: Window, now: Now) -> dict[str, Any]:
    """What `decide` would be given."""
    periods, layout = window.periods, window.periods.layout
    values = [
        *now.levels[0].tolist(),
        *now.recent[:, :-1].T.tolist(),
        *periods.is_connected[now.period].tolist(),
    ]
    return {
        "time": iso(periods.clock.starts_s[now.period]),
        **nested([*layout.states, *layout.uncertain, *(switch.label for switch in layout.switches)], values),
        "import_price": float(periods.prices[now.period, 0] + now.price_offset),
    }


class StateReader:
    """A malformed state is refused with all its problems. A messy one is used, with warnings."""

    def __init__(self, window: Window, period: int, state: Mapping[str, Any], currency: str) -> None:
        self._window, self._period, self._state = window, period, state
        self._periods, self._layout = window.periods, window.periods.layout
        self._measured = Measurements(currency, window.periods.column_unit)
        self._problems, self.warnings = self._measured.problems, self._measured.warnings

    def read(self) -> tuple[Window, Now]:
        """The window, with its assets connected as the state says, and what is measured."""
        layout, outlook = self._layout, self._window.outlook
        switches = [switch.label for switch in layout.switches]
        labels = [*layout.states, *layout.uncertain, *switches]
        self._problems += unknown_keys(self._state, labels, ALWAYS_IN_A_STATE, ("time", "import_price"))
        is_connected = {place: self._is_connected(place) for place in range(len(switches))}
        away = {switches[place].asset for place, is_on in is_connected.items() if not is_on}
        levels = [self._level(index, label.asset in away) for index, label in enumerate(layout.states)]
        recent = [self._recent_kw(index) for index in range(len(layout.uncertain))]
        recent.append(np.full(outlook.lags, self._price_offset()))
        if self._problems:
            raise StateError(*self._problems)
        return self._window.connected(self._period, is_connected), Now(
            self._period, np.array([levels]), np.array(recent).T
        )

    def _is_connected(self, place: int) -> bool:
        expected, layout = bool(self._periods.is_connected[self._period, place]), self._layout
        return self._measured.is_connected(self._state, layout.switches[place].label, layout.states, expected)

    def _level(self, index: int, is_away: bool) -> float:
        label, periods, period = self._layout.states[index], self._periods, self._period
        column, unit = self._layout.incoming[index], self._layout.state_units[index]
        lowest, highest, value = (
            periods.lower[period, column],
            periods.upper[period, column],
            find(self._state, label),
        )
        if is_away and value in (None, "away"):
            return float(lowest + highest) / 2  # it bears only on what the others hold back for its return
        is_forgotten = not periods.constraints.values[period, periods.constraints.columns == column].any()
        if value is None and (lowest == highest or is_forgotten):
            return float(lowest)
        return self._measured.level(value, key_of(label), lowest, highest, unit)

    def _recent_kw(self, index: int) -> Floats:
        """A single value stands for the earlier ones too."""
        label, outlook = self._layout.uncertain[index], self._window.outlook
        key, value, capacity_kw = key_of(label), find(self._state, label), outlook.capacities_kw[index]
        values = _as_list(value)[-outlook.lags :]
        if len(values) > 1 and values[-1] is None and values[-2] is not None:
            self.warnings.append(f"{key} has no latest value, so the one before is taken.")
            values = values[:-1]
        return self._measured.powers_kw(values, key, capacity_kw, outlook.lags)

    def _price_offset(self) -> float:
        outlook, fees, value = (
            self._window.outlook,
            self._periods.prices[:, 0],
            self._state.get("import_price"),
        )
        if value is None and not outlook.spreads[:, -1].any():
            return 0.0
        expected = fees[:, None] + outlook.price_offsets
        price = self._measured.import_price(_as_list(value)[-1], expected, self._periods.typical_price)
        return price - fees[self._period]


class UsersOwn:
    """A callable from a state to set-points, as a controller."""

    def __init__(self, name: str, function: UserController, window: Window) -> None:
        self._name, self._function, self._window = name, function, window
        self._follower = Follower(window.periods)

    def decide(self, now: Now) -> Decision:
        layout, state = self._window.periods.layout, state_of(self._window, now)
        who, asked = f"Controller {shown(self._name)} at {state['time']}", self._function(state)
        if not isinstance(asked, Mapping | None):
            raise InputError(
                f"{who} returned {shown(asked)}. Return set-points, as in {{'storage_kw': {{NAME: 2}}}}."
            )
        problems = unknown_keys(asked or {}, layout.readings, ALWAYS_IN_AN_ANSWER, _REST_OF_AN_ANSWER)
        requests_kw = np.full((1, layout.asset_count), LEFT_OUT)
        most_kw = MAX_UNITS * self._window.periods.column_unit
        for asset, reading in enumerate(layout.set_points):
            label = layout.readings[reading]
            try:
                if (value := find(asked or {}, label)) is not None:
                    value = np.clip(value, -most_kw, most_kw) if value in (np.inf, -np.inf) else value
                    requests_kw[0, asset] = np.clip(number_in(value, key_of(label)), -most_kw, most_kw)
            except ValueError as error:
                problems.append(f"{key_of(label)}: {error}.")
        if problems:
            raise InputError(*(f"{who}: {problem}" for problem in problems))
        offsets = np.array([now.price_offset])
        return Decision(self._follower.follow(now.period, now.levels, now.powers_kw, offsets, requests_kw))


def _as_list(value: Any) -> list[Any]:
    is_list = isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0  # NumPy's and pandas' too
    return (list(value) or [None]) if is_list else [value]
