"""Read a measured state. A malformed one is refused; a messy one is used, with warnings."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.config.units import number_in
from derscen.config.wording import shown, suggest
from derscen.errors import StateError
from derscen.model.compiled import Label
from derscen.model.control import Situation
from derscen.paper.policy.policy import CutPolicy

_ALWAYS_ALLOWED = ("storage_kwh", "shifted_kwh", "wind_kw", "solar_kw")
MAX_UNITS = 1e6  # this many times a typical value is a fault of the sender, not a measurement


def read_state(policy: CutPolicy, state: Any, currency: str | None = None) -> tuple[Situation, list[str]]:
    """The situation that a state describes, and warnings. Raises one error with every problem."""
    if not isinstance(state, Mapping):
        raise StateError(
            f"The state is {shown(state)}. Give a mapping with `period` and the assets' readings."
        )
    reader = _Reader(policy, state, currency)
    reader.check_keys()
    period = reader.period()
    states_kwh = [reader.level_kwh(index, period) for index in range(len(policy.model.states))]
    recent_kw = [reader.recent_kw(index, period) for index in range(len(policy.model.uncertain))]
    price_state, offset = reader.price(period)
    if reader.problems:
        raise StateError(*reader.problems)
    power_state = np.array(recent_kw, dtype=float).T[::-1].reshape(1, -1)
    now = Situation(period, np.array([states_kwh]), power_state, np.array([price_state]), np.array([offset]))
    return now, reader.warnings


def key_of(label: Label) -> str:
    return f"{label.quantity}.{label.asset}" if label.asset else label.quantity


class _Reader:
    """After a problem, each method still returns a value, so that the other problems are found too."""

    def __init__(self, policy: CutPolicy, state: Mapping[str, Any], currency: str | None) -> None:
        self._currency = currency
        self._policy, self._model, self._state = policy, policy.model, state
        self._program = policy.model.periods[0].program
        self.problems: list[str] = []
        self.warnings: list[str] = []

    def check_keys(self) -> None:
        labels = (*self._model.states, *self._model.uncertain)
        by_name = dict.fromkeys([*_ALWAYS_ALLOWED, *(label.quantity for label in labels if label.asset)])
        allowed = [
            "period",
            *by_name,
            *(label.quantity for label in labels if not label.asset),
            *["import_price"] * (len(self._policy.prices.transition) > 1),
        ]
        for key, value in self._state.items():
            names = [label.asset for label in labels if label.quantity == key]
            if key == "import_price" and key not in allowed:
                self.problems.append(f"{key}: this policy takes its prices from the config. Remove this key.")
            elif key not in allowed:
                self.problems.append(f"{key}: unknown key. {suggest(key, allowed)}")
            elif key in by_name and not isinstance(value, Mapping | None):
                self.problems.append(f"{key}: {shown(value)} has no asset name. Write {{NAME: value}}.")
            elif key in by_name:
                for name in (name for name in value or () if name not in names):
                    hint = suggest(name, names) if names else "Remove it."
                    self.problems.append(f"{key}.{name}: the policy has no such asset. {hint}")

    def period(self) -> int:
        value, count = self._state.get("period"), len(self._model.periods)
        with suppress(ValueError):
            if (number := number_in(value, "period")) in range(1, count + 1):
                return int(number) - 1
        found = "missing" if value is None else f"{shown(value)} is not a period"
        self.problems.append(f"period: {found}. Give a whole number from 1 to {count}.")
        return 0

    def level_kwh(self, index: int, period: int) -> float:
        label, program = self._model.states[index], self._model.periods[period].program
        low_kwh, high_kwh = (limits[self._model.incoming[index]] for limits in (program.lower, program.upper))
        value = self._find(label)
        if value is None and period == 0 and low_kwh == high_kwh:  # nothing can have been shifted yet
            return float(low_kwh)
        level_kwh = self._number(value, key_of(label), self._program.column_unit)
        if not low_kwh - 1e-6 * program.column_unit <= level_kwh <= high_kwh + 1e-6 * program.column_unit:
            self.warnings.append(
                f"{key_of(label)} is {level_kwh:g}, outside its range of {low_kwh + 0:g} to {high_kwh:g} kWh."
            )
        return level_kwh

    def recent_kw(self, index: int, period: int) -> Floats:
        label, lags = self._model.uncertain[index], self._policy.powers.lags
        value, key = self._find(label), key_of(label)
        is_list = isinstance(value, Sequence) and not isinstance(value, str)
        values = list(value) if is_list or np.ndim(value) else [value]
        needed = min(lags, period + 1)
        if value is not None and len(values) < max(needed, 1):
            self.problems.append(f"{key}: has {len(values)} values. Give the last {needed}, oldest first.")
            return np.zeros(lags)
        powers_kw = np.array([self._number(item, key, self._program.column_unit) for item in values][-lags:])
        capacity_kw = self._policy.powers.capacities_kw[index]
        if (powers_kw < 0).any():
            self.warnings.append(f"{key} has {powers_kw.min():g}, which is taken as 0.")
        if (powers_kw > capacity_kw).any():
            self.warnings.append(
                f"{key} has {powers_kw.max():g}, which is taken as the capacity, {capacity_kw:g} kW."
            )
        return np.pad(np.clip(powers_kw, 0, capacity_kw), (lags - len(powers_kw), 0), mode="edge")

    def price(self, period: int) -> tuple[int, float]:
        """The nearest price state, and the real offset from the config's import price."""
        prices, value = self._policy.prices, self._state.get("import_price")
        if value is None and (period == 0 or len(prices.transition) == 1):
            return prices.initial_state, float(prices.offsets[period, prices.initial_state])
        price = self._number(value, "import_price", self._program.cost_unit)
        offset = price - self._model.import_price(period)
        return int(prices.nearest_states(np.array(offset), period)), offset

    def _find(self, label: Label) -> Any:
        value = self._state.get(label.quantity)
        if not label.asset:
            return value
        return value.get(label.asset) if isinstance(value, Mapping) else None

    def _number(self, value: Any, key: str, unit: float) -> float:
        try:
            if value is None:
                raise ValueError("missing. Give its measured value")
            number = number_in(value, key, self._currency)
            if abs(number) > MAX_UNITS * unit:
                raise ValueError(f"{shown(value)} cannot be a measurement. Check the meter and its unit")
        except ValueError as error:
            self.problems.append(f"{key}: {error}.")
            return 0.0
        return number
