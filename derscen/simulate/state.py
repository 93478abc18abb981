"""Read the measured state that `decide` is given."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.assets.portfolio import STATE_KEYS
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.errors import StateError
from derscen.model.labels import find, unknown_keys
from derscen.schema.times import in_zone, read_time
from derscen.schema.units import number_in
from derscen.schema.wording import shown

MAX_UNITS = 1e6  # this many times a typical value is a fault of the sender, not a measurement
STRANGE_PRICE_RANGES = 5  # this many times the width of the model's range of prices beyond it


def require_mapping(state: Any, key: str) -> None:
    if not isinstance(state, Mapping):
        raise StateError(
            f"The state is {shown(state)}. Give a mapping with `{key}` and the assets' readings."
        )


def time_of(state: Any, timezone: str) -> tuple[int, list[str]]:
    """The state's time, and a warning if a clock change leaves it in doubt."""
    require_mapping(state, "time")
    value = state.get("time")
    if value is None:
        instead = " in place of `period`" if "period" in state else ""
        raise StateError(f"time: missing. Give it{instead}, as in 2019-07-01T13:00Z, or as now.")
    try:
        moment = in_zone(datetime.now().astimezone() if value == "now" else read_time(value), timezone)
    except ValueError as error:
        raise StateError(f"time: {error}.") from error
    if moment.utcoffset() == moment.replace(fold=1 - moment.fold).utcoffset():
        return int(moment.timestamp()), []
    caution = f"time: a clock change repeats or skips {shown(value)}. It is taken as {moment.isoformat()}."
    return int(moment.timestamp()), [f"{caution} Give the offset."]


class StateReader:
    """A malformed state is refused with all its problems at once. A messy one is used, with warnings."""

    def __init__(self, window: Window, state: Mapping[str, Any], currency: str | None) -> None:
        self._window, self._state, self._currency = window, state, currency
        self._model, self._layout = window.model, window.model.layout
        self.problems: list[str] = []
        self.warnings: list[str] = []

    def read(self, period: int, known_price_state: int | None = None) -> Observation:
        """What a controller is to be shown, with the window's assets connected as the state says.

        `known_price_state` holds in this period unless the state gives a price.
        """
        layout, forecast = self._layout, self._window.forecast
        switches = [switch.label for switch in layout.switches]
        others = ("time", "import_price", *(["period"] if self._model.is_episode else []))
        labels = [*layout.states, *layout.uncertain, *switches]
        self.problems[:0] = unknown_keys(self._state, labels, STATE_KEYS, others)
        is_connected = {place: self._is_connected(period, place) for place in range(len(switches))}
        away = {switches[place].asset for place, is_on in is_connected.items() if not is_on}
        levels = [self._level(period, at, label.asset in away) for at, label in enumerate(layout.states)]
        recent_kw = np.array([self._recent_kw(period, at) for at in range(len(layout.uncertain))])

        price, states = _as_list(self._state.get("import_price"))[-1:] or [None], None
        if price[0] is None and known_price_state is not None:
            offset, states = forecast.price_offsets[period, known_price_state], np.array([known_price_state])
        elif price[0] is None and not forecast.is_price_uncertain:
            offset = forecast.price_offsets[period, 0]
        else:
            offset = self._import_price(price[0]) - self._model.import_prices[period]
        if self.problems:
            raise StateError(*self.problems)
        measured = Measured(recent_kw.reshape(-1, forecast.lags).T[None], np.array([offset]), states)
        return Observation(self._window.connected(period, is_connected), period, np.array([levels]), measured)

    def _number(self, value: Any, key: str) -> float:
        """After a problem this still gives a value, so that the other problems are found too."""
        try:
            if value is None:
                raise ValueError("missing. Give its measured value")
            number = number_in(value, key, self._currency)
            if abs(number) > MAX_UNITS * self._model.column_unit:
                raise ValueError(f"{shown(value)} cannot be a measurement. Check the meter and its unit")
        except ValueError as error:
            self.problems.append(f"{key}: {error}.")
            return 0.0
        return number

    def _is_connected(self, period: int, place: int) -> bool:
        """The timetable holds, unless the state has the switch's key, or a level of null or "away"."""
        switch = self._layout.switches[place].label
        if isinstance(said := find(self._state, switch), bool):
            return said
        if said is not None:
            self.problems.append(f"{switch.key}: {shown(said)} is not true or false. Write one of them.")
        level = next(label for label in self._layout.states if label.asset == switch.asset)
        return bool(self._model.is_connected[period, place]) and not _is_unread(find(self._state, level, ""))

    def _level(self, period: int, state: int, is_away: bool) -> float:
        model, label, column = self._model, self._layout.states[state], self._layout.incoming[state]
        lowest = model.lower[period, column]
        highest = model.upper[period, column]
        value = find(self._state, label)
        if is_away and _is_unread(value):
            return float(lowest + highest) / 2  # it bears only on what the others hold back for its return
        is_forgotten = not model.constraints.values[period, model.constraints.columns == column].any()
        if value is None and (lowest == highest or is_forgotten):
            return float(lowest)
        level, slack = self._number(value, label.key), 1e-6 * model.column_unit
        if not lowest - slack <= level <= highest + slack:
            self.warnings.append(
                f"{label.key} is {level:g}, outside its range of {lowest + 0:g} to {highest:g} "
                f"{self._layout.state_units[state]}."
            )
        return level

    def _recent_kw(self, period: int, power: int) -> Floats:
        """As many values as the forecast looks back. If there are fewer, the oldest stands for the rest."""
        label, forecast = self._layout.uncertain[power], self._window.forecast
        key, capacity_kw, given = label.key, forecast.capacities_kw[power], find(self._state, label)
        values, needed = _as_list(given)[-forecast.lags :], min(forecast.lags, period + 1)
        if given is not None and len(values) < (needed if self._model.is_episode else 1):
            self.problems.append(f"{key}: has {len(values)} values. Give the last {needed}, oldest first.")
            return np.zeros(forecast.lags)
        if len(values) > 1 and values[-1] is None and values[-2] is not None:
            self.warnings.append(f"{key} has no latest value, so the one before is taken.")
            values = values[:-1]
        powers_kw = np.array([self._number(value, key) for value in values])
        if (powers_kw < 0).any():
            self.warnings.append(f"{key} has {powers_kw.min():g}, which is taken as 0.")
        if (powers_kw > capacity_kw).any():
            self.warnings.append(
                f"{key} has {powers_kw.max():g}, which is taken as the capacity, {capacity_kw:g} kW."
            )
        return np.pad(np.clip(powers_kw, 0, capacity_kw), (forecast.lags - len(powers_kw), 0), mode="edge")

    def _import_price(self, value: Any) -> float:
        expected = self._model.import_prices[:, None] + self._window.forecast.price_offsets
        price, lowest, highest = self._number(value, "import_price"), expected.min(), expected.max()
        reach = STRANGE_PRICE_RANGES * max(highest - lowest, abs(highest), self._model.typical_price)
        if not lowest - reach <= price <= highest + reach:
            self.warnings.append(
                f"import_price is {price:g} per kWh, far outside the {lowest:.3g} to {highest:.3g} "
                "that the plan expects. It is taken as given: check that it is not per MWh."
            )
        return price


def _is_unread(value: Any) -> bool:
    """Whether a state gives no level, as for an asset that is away."""
    return value is None or (isinstance(value, str) and value == "away")


def _as_list(value: Any) -> list[Any]:
    is_list = isinstance(value, Sequence) and not isinstance(value, str)
    return list(value) if is_list or getattr(value, "ndim", 0) > 0 else [value]  # NumPy's and pandas' too
