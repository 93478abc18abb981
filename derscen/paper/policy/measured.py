"""Read a measured state. A malformed one is refused; a messy one is used, with warnings."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.errors import StateError
from derscen.model.control import Situation
from derscen.model.measurements import Measurements, find, is_unread, key_of, unknown_keys
from derscen.paper.policy.policy import CutPolicy
from derscen.schema.units import number_in
from derscen.schema.wording import shown

_ALWAYS_ALLOWED = ("storage_kwh", "shifted_kwh", "vehicle_kwh", "indoor_c", "wind_kw", "solar_kw")


def read_state(
    policy: CutPolicy, state: Any, currency: str | None = None
) -> tuple[CutPolicy, Situation, list[str]]:
    """The policy with its assets connected as a state says, the situation, and warnings.

    Raises one error with every problem.
    """
    if not isinstance(state, Mapping):
        raise StateError(
            f"The state is {shown(state)}. Give a mapping with `period` and the assets' readings."
        )
    measured = Measurements(currency, policy.model.periods[0].program.column_unit)
    reader = _Reader(policy, state, measured)
    reader.check_keys()
    period = reader.period()
    policy, away = reader.connected(period)
    states_kwh = [reader.level_kwh(index, period, away) for index in range(len(policy.model.states))]
    recent_kw = [reader.recent_kw(index, period) for index in range(len(policy.model.uncertain))]
    price_state, offset = reader.price(period)
    if measured.problems:
        raise StateError(*measured.problems)
    power_state = np.array(recent_kw, dtype=float).T[::-1].reshape(1, -1)
    now = Situation(period, np.array([states_kwh]), power_state, np.array([price_state]), np.array([offset]))
    return policy, now, measured.warnings


class _Reader:
    def __init__(self, policy: CutPolicy, state: Mapping[str, Any], measured: Measurements) -> None:
        self._policy, self._model, self._state, self._measured = policy, policy.model, state, measured
        self._takes_a_price = len(policy.prices.transition) > 1

    def check_keys(self) -> None:
        model, problems = self._model, self._measured.problems
        labels = (*model.states, *model.uncertain, *(switch.label for switch in model.switches))
        problems += unknown_keys(self._state, labels, _ALWAYS_ALLOWED, ("period", "time", "import_price"))
        if "import_price" in self._state and not self._takes_a_price:
            problems.append("import_price: this policy takes its prices from the config. Remove this key.")

    def period(self) -> int:
        value, count = self._state.get("period"), len(self._model.periods)
        with suppress(ValueError):
            if (number := number_in(value, "period")) in range(1, count + 1):
                return int(number) - 1
        found = "missing" if value is None else f"{shown(value)} is not a period"
        self._measured.problems.append(f"period: {found}. Give a whole number from 1 to {count}.")
        return 0

    def connected(self, period: int) -> tuple[CutPolicy, set[str]]:
        """The same policy unless an asset is away or back against its timetable, and the assets away."""
        model, periods, away = self._model, list(self._model.periods), set()
        program = periods[period].program
        upper = program.upper.copy()
        for switch in model.switches:
            expected = bool(upper[switch.columns].any())
            is_on = self._measured.is_connected(self._state, switch.label, model.states, expected)
            upper[switch.columns] = switch.ratings_kw * is_on
            if not is_on:
                away.add(switch.label.asset)
        if (upper == program.upper).all():
            return self._policy, away
        periods[period] = replace(periods[period], program=replace(program, upper=upper))
        return replace(self._policy, model=replace(model, periods=tuple(periods))), away

    def level_kwh(self, index: int, period: int, away: set[str]) -> float:
        label, program = self._model.states[index], self._model.periods[period].program
        low_kwh, high_kwh = (limits[self._model.incoming[index]] for limits in (program.lower, program.upper))
        value = find(self._state, label)
        if label.asset in away and is_unread(value):
            return float(low_kwh + high_kwh) / 2  # it bears only on what the others hold back for its return
        if value is None and period == 0 and low_kwh == high_kwh:  # nothing can have been shifted yet
            return float(low_kwh)
        return self._measured.level(value, key_of(label), low_kwh, high_kwh, self._model.unit_of(index))

    def recent_kw(self, index: int, period: int) -> Floats:
        label, lags = self._model.uncertain[index], self._policy.powers.lags
        value, key = find(self._state, label), key_of(label)
        is_list = isinstance(value, Sequence) and not isinstance(value, str)
        values = list(value) if is_list or np.ndim(value) else [value]
        needed = min(lags, period + 1)
        if value is not None and len(values) < max(needed, 1):
            self._measured.problems.append(
                f"{key}: has {len(values)} values. Give the last {needed}, oldest first."
            )
            return np.zeros(lags)
        return self._measured.powers_kw(values, key, self._policy.powers.capacities_kw[index], lags)

    def price(self, period: int) -> tuple[int, float]:
        """The nearest price state, and the real offset from the config's import price."""
        model, prices, value = self._model, self._policy.prices, self._state.get("import_price")
        if not self._takes_a_price or (value is None and period == 0):
            return prices.initial_state, float(prices.offsets[period, prices.initial_state])
        fees = np.array([model.import_price(each) for each in range(len(model.periods))])
        typical_price = model.periods[0].program.cost_unit / model.step_hours
        price = self._measured.import_price(value, fees[:, None] + prices.offsets, typical_price)
        offset = price - model.import_price(period)
        return int(prices.nearest_states(np.array(offset), period)), offset
