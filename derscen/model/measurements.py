"""Read the measured values of a state. A malformed one is a problem; a messy one is used, with a warning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.errors import StateError
from derscen.model.compiled import Label
from derscen.schema.times import in_zone, read_time
from derscen.schema.units import number_in
from derscen.schema.wording import shown, suggest

MAX_UNITS = 1e6  # this many times a typical value is a fault of the sender, not a measurement
STRANGE_PRICE_RANGES = 5  # this many times the width of the model's range of prices beyond it


@dataclass
class Measurements:
    """After a problem, each method still returns a value, so that the other problems are found too."""

    currency: str | None
    typical_kw: float
    problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def number(self, value: Any, key: str) -> float:
        try:
            if value is None:
                raise ValueError("missing. Give its measured value")
            number = number_in(value, key, self.currency)
            if abs(number) > MAX_UNITS * self.typical_kw:
                raise ValueError(f"{shown(value)} cannot be a measurement. Check the meter and its unit")
        except ValueError as error:
            self.problems.append(f"{key}: {error}.")
            return 0.0
        return number

    def level(self, value: Any, key: str, lowest: float, highest: float, unit: str) -> float:
        level, slack = self.number(value, key), 1e-6 * self.typical_kw
        if not lowest - slack <= level <= highest + slack:
            self.warnings.append(
                f"{key} is {level:g}, outside its range of {lowest + 0:g} to {highest:g} {unit}."
            )
        return level

    def is_connected(
        self, state: Mapping[str, Any], switch: Label, levels: Sequence[Label], expected: bool
    ) -> bool:
        """As the state says by the switch's key, or by a level of null or "away". Otherwise as expected."""
        said, level = find(state, switch), next(each for each in levels if each.asset == switch.asset)
        if isinstance(said, bool):
            return said
        if said is not None:
            self.problems.append(f"{key_of(switch)}: {shown(said)} is not true or false. Write one of them.")
        return expected and not is_unread(find(state, level, missing=""))

    def powers_kw(self, values: Sequence[Any], key: str, capacity_kw: float, lags: int) -> Floats:
        """The last `lags` values. Where there are fewer, the oldest stands for the earlier ones too."""
        powers_kw = np.array([self.number(item, key) for item in values][-lags:])
        if (powers_kw < 0).any():
            self.warnings.append(f"{key} has {powers_kw.min():g}, which is taken as 0.")
        if (powers_kw > capacity_kw).any():
            self.warnings.append(
                f"{key} has {powers_kw.max():g}, which is taken as the capacity, {capacity_kw:g} kW."
            )
        return np.pad(np.clip(powers_kw, 0, capacity_kw), (lags - len(powers_kw), 0), mode="edge")

    def import_price(self, value: Any, expected: Floats, typical_price: float) -> float:
        price, lowest, highest = self.number(value, "import_price"), expected.min(), expected.max()
        reach = STRANGE_PRICE_RANGES * max(highest - lowest, abs(highest), typical_price)
        if not lowest - reach <= price <= highest + reach:
            self.warnings.append(
                f"import_price is {price:g} per kWh, far outside the {lowest:.3g} to {highest:.3g} "
                "that the plan expects. It is taken as given: check that it is not per MWh."
            )
        return price


def is_unread(value: Any) -> bool:
    """Whether a state gives no level, as for an asset that is away."""
    return value is None or (isinstance(value, str) and value == "away")


def nested(labels: Sequence[Label], values: Sequence[Any]) -> dict[str, Any]:
    """By quantity, and then by asset where it has one."""
    found: dict[str, Any] = {}
    for label, value in zip(labels, values, strict=True):
        if label.asset:
            found.setdefault(label.quantity, {})[label.asset] = value
        else:
            found[label.quantity] = value
    return found


def time_of(state: Any, timezone: str) -> tuple[int, list[str]]:
    if not isinstance(state, Mapping):
        raise StateError(f"The state is {shown(state)}. Give a mapping with `time` and the assets' readings.")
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


def key_of(label: Label) -> str:
    return f"{label.quantity}.{label.asset}" if label.asset else label.quantity


def find(values: Mapping[str, Any], label: Label, missing: Any = None) -> Any:
    value = values.get(label.quantity, missing)
    if not label.asset:
        return value
    return value.get(label.asset, missing) if isinstance(value, Mapping) else missing


def unknown_keys(
    values: Mapping[str, Any], labels: Sequence[Label], by_name: Sequence[str], others: Sequence[str]
) -> list[str]:
    """`by_name` lists quantities that may stand empty where the portfolio has no such asset."""
    by_name = [*by_name, *(label.quantity for label in labels if label.asset)]
    allowed, problems = dict.fromkeys([*others, *by_name, *(label.quantity for label in labels)]), []
    for key, value in values.items():
        names = [label.asset for label in labels if label.quantity == key]
        if key not in allowed:
            problems.append(f"{key}: unknown key. {suggest(key, allowed)}")
        elif key in by_name and not isinstance(value, Mapping | None):
            problems.append(f"{key}: {shown(value)} has no asset name. Write {{NAME: value}}.")
        elif key in by_name:
            for name in (name for name in value or () if name not in names):
                hint = suggest(name, names) if names else "Remove it."
                problems.append(f"{key}.{name}: the portfolio has no such asset. {hint}")
    return problems
