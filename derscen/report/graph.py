"""A graph of a few values, by month, hour or size. `graphs.js` draws it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from derscen.report.amounts import digits_for

FEWEST_POINTS = 3  # fewer are read faster from a table


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    values: Sequence[float]
    halfwidths: Sequence[float] = ()  # of the values' 95% intervals


@dataclass(frozen=True)
class Graph:
    """Bars of several series are stacked. A line needs `x`, the number at which each label stands."""

    title: str
    shape: Literal["bars", "line"]
    labels: Sequence[str]
    series: Sequence[Series]
    x: Sequence[float] = ()
    x_title: str = ""
    caption: str = ""

    @property
    def key(self) -> dict[str, str]:
        """Each name's colour, if there are several to tell apart."""
        colours = {each.name: each.colour for each in self.series}
        return colours if len(colours) > 1 else {}

    @property
    def data(self) -> dict[str, Any]:
        decimals = digits_for(max(abs(value) for each in self.series for value in each.values))

        def rounded(values: Iterable[float]) -> list[float | None]:
            return [round(float(value), decimals) if math.isfinite(value) else None for value in values]

        series = [
            vars(each) | {"values": rounded(each.values), "halfwidths": rounded(each.halfwidths)}
            for each in self.series
        ]
        x = [float(each) for each in self.x or range(len(self.labels))]
        return vars(self) | {"labels": list(self.labels), "x": x, "series": series, "decimals": decimals}
