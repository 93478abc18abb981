"""The names of readings and states, and the nested mappings in which users write and read them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from derscen.schema.wording import shown, suggest


class Label(NamedTuple):
    quantity: str
    asset: str  # empty for the site as a whole

    @property
    def key(self) -> str:
        return f"{self.quantity}.{self.asset}" if self.asset else self.quantity


DEMAND_READING, SHED_READING = Label("demand_kw", ""), Label("shed_kw", "")


def nested(labels: Sequence[Label], values: Sequence[Any]) -> dict[str, Any]:
    """Arrange values by quantity, and then by asset where the quantity has one."""
    found: dict[str, Any] = {}
    for label, value in zip(labels, values, strict=True):
        if label.asset:
            found.setdefault(label.quantity, {})[label.asset] = value
        else:
            found[label.quantity] = value
    return found


def find(values: Mapping[str, Any], label: Label, missing: Any = None) -> Any:
    value = values.get(label.quantity, missing)
    if not label.asset:
        return value
    return value.get(label.asset, missing) if isinstance(value, Mapping) else missing


def unknown_keys(
    values: Mapping[str, Any],
    labels: Sequence[Label],
    by_name: Sequence[str],
    others: Sequence[str],
    advised: Sequence[str] = (),
) -> list[str]:
    """The problems with a mapping's keys. Those in `by_name` may stand empty if no asset has them.

    An unknown key is pointed to the `advised` ones, or else to all that are allowed.
    """
    by_name = [*by_name, *(label.quantity for label in labels if label.asset)]
    allowed, problems = dict.fromkeys([*others, *by_name, *(label.quantity for label in labels)]), []
    for key, value in values.items():
        names = [label.asset for label in labels if label.quantity == key]
        if key not in allowed:
            problems.append(f"{key}: unknown key. {suggest(key, advised or allowed)}")
        elif key in by_name and not isinstance(value, Mapping | None):
            problems.append(f"{key}: {shown(value)} has no asset name. Write {{NAME: value}}.")
        elif key in by_name:
            for name in (name for name in value or () if name not in names):
                hint = suggest(name, names) if names else "Remove it."
                problems.append(f"{key}.{name}: the portfolio has no such asset. {hint}")
    return problems
