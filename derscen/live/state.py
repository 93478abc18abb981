"""Read the measured state that `decide` is given."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.assets.portfolio import STATE_KEYS
from derscen.control.inverters import foreseen
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.errors import StateError
from derscen.live import readings
from derscen.live.readings import as_list
from derscen.model.labels import Label, find, unknown_keys
from derscen.model.repricing import with_prices
from derscen.schema.times import in_zone, read_time
from derscen.schema.wording import shown

PRICES = "import_price", "export_price"
ABSENT = object()  # in place of a reading that a state leaves out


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
    return int(moment.timestamp()), [f"{caution} Give the time with its UTC offset."]


class StateReader:
    """A malformed state is refused with all its problems at once. Any other is used, with warnings.

    A reading that is missing or impossible is replaced by an estimate, and then sways nothing. `recorded_kw`
    gives an uncertain power's latest values from elsewhere, for a state that leaves it out.
    """

    def __init__(
        self,
        window: Window,
        state: Mapping[str, Any],
        currency: str | None,
        *,
        knows_period: bool = True,
        export_follows_import: bool = True,
        recorded_kw: Callable[[int, int], list[float] | None] | None = None,
    ) -> None:
        self._window, self._state, self._currency = window, state, currency
        self._model, self._layout = window.model, window.model.layout
        self._knows_period, self._export_follows_import = knows_period, export_follows_import
        self._recorded_kw = recorded_kw
        self.problems: list[str] = []
        self.warnings: list[str] = []
        self.unread_states: list[int] = []
        self.powers_kw: dict[int, Floats] = {}  # those that the state gives, with NaN where one is not used
        self.has_finished_period = False  # whether each power was read for the period before
        self.has_market_price = False  # whether the state gave a usable price that tells the market's

    def read(self, period: int, known_price_state: int | None = None) -> Observation:
        """What a controller is to be shown, with the window's assets connected and priced as the state says.

        `known_price_state` holds in this period unless the state gives a price.
        """
        layout, forecast = self._layout, self._window.forecast
        switches = [switch.label for switch in layout.switches]
        others = ("time", *PRICES, *(["period"] if self._model.is_episode else []))
        labels = [*layout.states, *layout.uncertain, *switches]
        self.problems[:0] = unknown_keys(self._state, labels, STATE_KEYS, others)
        is_connected = {place: self._is_connected(period, place) for place in range(len(switches))}
        away = {switches[place].asset for place, is_on in is_connected.items() if not is_on}
        levels = [self._level(period, at, label.asset in away) for at, label in enumerate(layout.states)]
        count = forecast.lags - (not self._knows_period)
        recent_kw = np.array([self._recent_kw(period, at, count) for at in range(len(layout.uncertain))])
        prices = self._prices(known_price_state)
        if self.problems:
            raise StateError(*self.problems)

        recent_kw = recent_kw.reshape(-1, count).T
        self.has_finished_period = not np.isnan(recent_kw[forecast.lags - 2]).any()
        if np.isnan(recent_kw).any():
            recent_kw = forecast.estimated_kw(period - (not self._knows_period), recent_kw)
        recent_kw = np.vstack([recent_kw, np.zeros((forecast.lags - count, recent_kw.shape[1]))])
        offset, price_states = self._price_offset(period, prices, known_price_state)
        measured = Measured(recent_kw[None], np.array([offset]), price_states)
        if not self._knows_period:
            measured = foreseen(self._window, np.array([period]), measured)
        changed = {
            place: is_on
            for place, is_on in is_connected.items()
            if is_on != self._model.is_connected[period, place]
            or (not is_on and self._gives_no_level(switches[place]))
        }
        window = self._priced(self._window.connected(period, changed), period, offset, prices)
        return Observation(window, period, np.array([levels]), measured, self._knows_period)

    def _number(self, value: Any, key: str) -> float:
        """NaN stands for no reading. After a problem it is given too, so that the others are found."""
        try:
            if value is ABSENT and self._model.is_episode:
                raise ValueError("missing. Give its measured value, or null if there is none")
            return readings.reading_in(None if value is ABSENT else value, key, self._currency)
        except ValueError as error:
            self.problems.append(f"{key}: {error}.")
            return math.nan

    def _is_connected(self, period: int, place: int) -> bool:
        """The timetable holds, unless the state has the switch's key, or gives the level as "away"."""
        switch = self._layout.switches[place].label
        if isinstance(said := find(self._state, switch), bool):
            return said
        if isinstance(said, str) and said.strip().lower() in readings.UNREAD_WORDS:
            self.warnings.append(f"{switch.key} has no reading, so its timetable is followed.")
        elif said is not None:
            self.problems.append(f"{switch.key}: {shown(said)} is not true or false. Write one of them.")
        return bool(self._model.is_connected[period, place]) and not _is_away(self._level_beside(switch))

    def _level_beside(self, switch: Label) -> Any:
        return find(self._state, next(label for label in self._layout.states if label.asset == switch.asset))

    def _gives_no_level(self, switch: Label) -> bool:
        return (level := self._level_beside(switch)) is None or _is_away(level)

    def _level(self, period: int, state: int, is_away: bool) -> float:
        model, layout = self._model, self._layout
        label, column, unit = layout.states[state], layout.incoming[state], layout.state_units[state]
        lowest, highest = float(model.lower[period, column]), float(model.upper[period, column])
        value, middle = find(self._state, label, ABSENT), (lowest + highest) / 2
        if is_away and (value is ABSENT or _is_away(value)):
            return middle  # it bears only on what the others hold back for its return
        is_forgotten = not model.constraints.values[period, model.constraints.columns == column].any()
        if (value is ABSENT or value is None) and (lowest == highest or is_forgotten):
            return lowest
        level, slack = self._level_in(value, state), 1e-6 * model.column_unit
        if readings.is_possible_level(model, state, level):
            level = (
                max(level, lowest) if state in layout.peaks else level
            )  # it counts from the free allowance
            if not lowest - slack <= level <= highest + slack:
                self.warnings.append(
                    f"{label.key} is {level:g}, outside its range of {lowest + 0:g} to {highest:g} {unit}."
                )
            return max(level, 0.0) if readings.holds_energy(model, state) else level
        if is_away and math.isnan(level):
            return middle

        self.unread_states.append(state)
        if state in layout.batteries:
            middle = (float(model.reserve_levels[period, state]) + highest) / 2
            estimate, outcome = middle, "The battery is left to self-consumption"
        elif is_away or not any(switch.label.asset == label.asset for switch in layout.switches):
            estimate = middle if is_away else float(np.clip(layout.initial_levels[state], lowest, highest))
            outcome = f"It is taken as {estimate + 0:g} {unit}"
        else:
            estimate, outcome = lowest, "It is taken to be plugged in and empty, so that its trips are served"
        cause = "has no reading"
        if not math.isnan(level):
            cause = (
                f"is {shown(value)}, which is impossible for a range of {lowest + 0:g} to {highest:g} {unit}"
            )
            outcome += '. Write a percentage as "65%"' * readings.holds_energy(model, state)
        self.warnings.append(f"{label.key} {cause}. {outcome}.")
        return estimate

    def _level_in(self, value: Any, state: int) -> float:
        key = self._layout.states[state].key
        try:
            percentage = readings.percentage_in(value) if readings.holds_energy(self._model, state) else None
        except ValueError as error:
            self.problems.append(f"{key}: {error}.")
            return math.nan
        if percentage is None:
            return self._number(None if _is_away(value) else value, key)
        return math.inf if percentage > 101 else percentage / 100 * float(self._model.level_ranges[1][state])

    def _recent_kw(self, period: int, power: int, count: int) -> Floats:
        """The latest `count` values, or NaN. If there are fewer, the oldest stands for the rest."""
        label, capacity_kw = self._layout.uncertain[power], self._window.forecast.capacities_kw[power]
        key, given = label.key, find(self._state, label, ABSENT)
        recorded_kw = self._recorded_kw(power, count) if given is ABSENT and self._recorded_kw else None
        is_recorded, values = recorded_kw is not None, as_list(given) if recorded_kw is None else recorded_kw
        needed = min(count, period + 1)
        if self._model.is_episode and isinstance(given, int | float | list) and len(values) < needed:
            self.problems.append(f"{key}: has {len(values)} values. Give the last {needed}, oldest first.")
        powers_kw = np.array([self._number(value, key) for value in values or [None]])
        lowest_kw, highest_kw = readings.possible_powers_kw(self._window, power)
        is_impossible = (powers_kw < lowest_kw) | (powers_kw > highest_kw)
        if is_impossible.any():
            self.warnings.append(
                f"{key} has {powers_kw[is_impossible][-1]:g}, which is impossible for this site in kW, so an "
                "estimate is used. Check the sensor's sign, and that it is not in watts."
            )
        if np.isnan(powers_kw[-1 if is_recorded else -count :]).any():
            self.warnings.append(f"{key} lacks a reading, so an estimate is used.")
        powers_kw[is_impossible] = np.nan
        if (powers_kw[-count:] < 0).any():
            self.warnings.append(f"{key} has {np.nanmin(powers_kw):g}, which is taken as 0.")
        if (powers_kw[-count:] > capacity_kw).any():
            self.warnings.append(
                f"{key} has {np.nanmax(powers_kw):g}, which is taken as the capacity, {capacity_kw:g} kW."
            )
        powers_kw = np.clip(powers_kw, 0, capacity_kw)
        if not is_recorded:
            self.powers_kw[power] = powers_kw
        return np.append(powers_kw[:1].repeat(count), powers_kw)[-count:]

    def _prices(self, known_state: int | None) -> Floats:
        """The import price and the export price that the state gives, or NaN."""
        is_needed = self._window.forecast.is_price_uncertain and known_state is None
        telling = int(not self._model.price_factors[0])  # the one that tells the market price
        return np.array(
            [self._price(key, is_needed=is_needed and at == telling) for at, key in enumerate(PRICES)]
        )

    def _price_offset(self, period: int, prices: Floats, known_state: int | None) -> tuple[float, Any]:
        """This period's market price, and its state if that is known."""
        forecast, factors = self._window.forecast, self._model.price_factors
        telling = int(not factors[0])
        self.has_market_price = not math.isnan(prices[telling])
        if self.has_market_price:
            return (prices[telling] - self._model.prices_at(period, 0.0)[telling]) / factors[telling], None
        if known_state is not None:
            return forecast.price_offsets[period, known_state], np.array([known_state])
        return forecast.price_moments()[0][period], None

    def _price(self, key: str, *, is_needed: bool) -> float:
        """A price that the state gives, or NaN. Only a market's can be far from all that the plan expects."""
        if key not in self._state and not is_needed:
            return math.nan
        price = self._number((as_list(self._state.get(key, ABSENT)) or [None])[-1], key)
        lowest, highest, reach = readings.usual_prices(self._window)
        if lowest - reach <= price <= highest + reach:
            return price
        if math.isnan(price):
            self.warnings.append(f"{key} has no reading, so the price that the plan expected is used.")
            return price
        is_spike = self._window.forecast.is_price_uncertain
        is_spike &= abs(price) < readings.HIGHEST_SPIKE * self._model.typical_price
        outcome = (
            "It is treated as a real price spike"
            if is_spike
            else "The price that the plan expected is used instead"
        )
        self.warnings.append(
            f"{key} is {price:g} per kWh, far outside the {lowest:.3g} to {highest:.3g} that the plan "
            f"expects. {outcome}. Check that it is not in pence or cents, or per MWh."
        )
        return price if is_spike else math.nan

    def _priced(self, window: Window, period: int, offset: float, prices: Floats) -> Window:
        """Change the grid's own prices in this period, if the market price would not give the real ones."""
        own, moved = (np.array(self._model.prices_at(period, each)) for each in (0.0, offset))
        real = np.where(np.isnan(prices), moved, prices)
        if math.isnan(prices[1]) and not (self._export_follows_import or window.forecast.is_price_uncertain):
            real[1] = own[1]
        if np.allclose(real, moved, rtol=1e-12, atol=0):
            return window
        import_price, export_price = own + real - moved
        model = with_prices(window.model, period, import_price, export_price, window.forecast.price_offsets)
        return replace(window, model=model)


def _is_away(level: Any) -> bool:
    return isinstance(level, str) and level == "away"
