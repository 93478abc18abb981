"""What a backtest's charts show, as plain data. `charts.js` draws it."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from derscen.figures.colours import BLUE, GREEN, GREY, INK, METHOD_COLOURS, ORANGE, PURPLE, SKY, VERMILION
from derscen.report.amounts import digits_for, scaled_unit
from derscen.report.backtest import PASSIVE, StoredBacktest
from derscen.report.quantities import (
    DEMAND_AND_GENERATION,
    NOT_IN_ASSET_CHARTS,
    USED_POWER,
    quantity_name,
    unit_of,
)

_METHOD_COLOURS = {"rule": VERMILION} | METHOD_COLOURS
_OWN_COLOURS = (INK, SKY, "#7B3F00", "#6A3D9A")
_ASSET_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, VERMILION, SKY)
_ASSET_TITLES = {"kW": "Power drawn by flexible assets", "kWh": "Stored energy", "°C": "Temperature"}


@dataclass(frozen=True, eq=False)
class Line:
    name: str
    colour: str
    values: pd.DataFrame | pd.Series  # a column for each method, or one series that all methods share
    is_dotted: bool = False

    @property
    def largest(self) -> float:
        return float(np.nanmax(np.abs(self.values.to_numpy())))


@dataclass(frozen=True, eq=False)
class Panel:
    title: str
    unit: str
    lines: list[Line]
    shape: str = "rate"  # a `rate` holds through each period; a `level` or running `total` is at its end


def chart_data(backtest: StoredBacktest, first_shown: str) -> dict[str, Any]:
    """Build the charts' data. Equal series, such as the demand under each method, are stored once."""
    methods = list(backtest.ranking.rows.index)
    places: dict[tuple[int | None, ...], int] = {}

    def place(values: pd.Series, decimals: int) -> int:
        """Store a series as scaled integers, which keep the page small, and return its index."""
        whole = (values * 10**decimals).round().astype("Int64").to_numpy(dtype=object, na_value=None)
        return places.setdefault(tuple(whole), len(places))

    def drawn(panel: Panel) -> dict[str, Any]:
        largest = max(line.largest for line in panel.lines)
        unit, divisor = scaled_unit(panel.unit, largest)
        decimals = digits_for(largest / divisor / (10 if panel.shape == "total" else 1))
        lines = []
        for line in panel.lines:
            columns = [line.values] if line.values.ndim == 1 else [line.values[each] for each in methods]
            series = [place(values / divisor, decimals) for values in columns]
            lines.append(
                {"name": line.name, "colour": line.colour, "dotted": line.is_dotted, "series": series}
            )
        return {
            "title": panel.title,
            "unit": unit,
            "decimals": decimals,
            "shape": panel.shape,
            "lines": lines,
        }

    panels = [drawn(panel) for panel in map(_with_content, _panels(backtest)) if panel.lines]
    local_s = backtest.local_times.as_unit("s").asi8
    return {
        "methods": methods,
        "chosen": methods.index(first_shown),
        "timezone": backtest.timezone,
        "first_s": int(local_s[0]),
        "since_first_s": (local_s - local_s[0]).tolist(),
        "step_s": round(3600 * backtest.step_hours),
        "panels": panels,
        "series": list(places),
    }


def _with_content(panel: Panel) -> Panel:
    """Drop the lines that stay at zero. If no line ever changes, drop them all."""
    lines = [line for line in panel.lines if line.largest > 1e-9]
    changes = any(
        np.nanmax(line.values.to_numpy()) > np.nanmin(line.values.to_numpy()) + 1e-9 for line in lines
    )
    return Panel(panel.title, panel.unit, lines if changes else [], panel.shape)


def _panels(backtest: StoredBacktest) -> Iterator[Panel]:
    net_kw = backtest.total("import_kw") - backtest.total("export_kw")
    exports = bool(net_kw.min(axis=None) < 0)
    yield _gains(backtest)
    lines = [Line("under passive", GREY, net_kw[PASSIVE], is_dotted=True), Line("import", BLUE, net_kw)]
    yield Panel("Import, with export below zero" if exports else "Import", "kW", lines)
    yield _demand_and_generation(backtest)
    for panel in _asset_panels(backtest):
        # At a site with only a battery, its power would just repeat the chart of the grid's.
        if len(panel.lines) > 1 or not np.allclose(panel.lines[0].values, net_kw, equal_nan=True):
            yield panel
    yield _prices(backtest, exports=exports)


def _demand_and_generation(backtest: StoredBacktest) -> Panel:
    powers = {
        quantity: backtest.total(quantity)
        for quantity in DEMAND_AND_GENERATION
        if quantity in backtest.assets
    }
    for available, used in USED_POWER.items():
        if {available, used} <= powers.keys() and (powers[available] - powers[used]).max(axis=None) < 1e-6:
            del powers[available]
    lines = [
        Line(
            quantity_name(quantity), DEMAND_AND_GENERATION[quantity], values, is_dotted=quantity in USED_POWER
        )
        for quantity, values in powers.items()
    ]
    title = "Demand and generation" if powers.keys() - {"demand_kw", "shed_kw"} else "Demand"
    return Panel(title if backtest.config["portfolio"]["demand"] else "Generation", "kW", lines)


def _asset_panels(backtest: StoredBacktest) -> Iterator[Panel]:
    """Make one chart for each unit, so that users' own kinds of asset are drawn too."""
    quantities = [quantity for quantity in backtest.assets if quantity not in NOT_IN_ASSET_CHARTS]
    colours: dict[tuple[str, int], str] = {}  # so that an asset keeps its colour from panel to panel
    for unit in dict.fromkeys(map(unit_of, quantities)):
        lines = []
        shown = [each for each in quantities if unit_of(each) == unit]
        owners = [backtest.assets[each][0] for each in shown]
        for place, quantity in enumerate(shown):
            assets, values = backtest.assets[quantity], backtest.total(quantity)
            name = assets[0] if len(assets) == 1 else f"{quantity_name(quantity)} ({len(assets):,})"
            if not name:  # a fleet's schedule has only sums
                name = quantity_name(quantity)
            elif len(assets) == 1 and (owners.count(name) > 1 or unit not in _ASSET_TITLES):
                name = f"{name}: {quantity_name(quantity)}"
            if unit not in ("kW", "kWh") and len(assets) > 1:
                name, values = f"{quantity_name(quantity)}, mean of {len(assets):,}", values / len(assets)
            key = assets[0], owners[:place].count(assets[0])  # its further readings get colours of their own
            colour = colours.setdefault(key, _ASSET_COLOURS[len(colours) % len(_ASSET_COLOURS)])
            lines.append(Line(name, colour, values))
        yield Panel(
            _ASSET_TITLES.get(unit, "Other readings"), unit, lines, "rate" if unit == "kW" else "level"
        )


def _gains(backtest: StoredBacktest) -> Panel:
    costs, own_colours = backtest.total("cost"), cycle(_OWN_COLOURS)
    lines = [
        Line(
            method,
            _METHOD_COLOURS.get(method) or next(own_colours),
            (costs[PASSIVE] - costs[method]).fillna(0).cumsum(),
            is_dotted=method not in backtest.ranking.controllers,
        )
        for method in backtest.ranking.rows.index
    ]
    title = "Earnings above passive so far" if backtest.ranking.earns else "Savings so far"
    if backtest.config["portfolio"]["grid"].get("peak_charge"):
        title += ", with the peak charge added whenever the peak rises"
    return Panel(title, backtest.currency, lines, "total")


def _prices(backtest: StoredBacktest, *, exports: bool) -> Panel:
    """Chart the prices per kWh, or per MWh if the site's power reaches a megawatt."""
    passive = backtest.totals[PASSIVE]
    flows_kw = backtest.totals.loc[:, (slice(None), ["import_kw", "export_kw"])]
    factor, energy = (1, "kWh") if scaled_unit("kW", flows_kw.max(axis=None))[0] == "kW" else (1000, "MWh")
    lines = [Line("import", INK, factor * passive["import_price"])]
    if exports and "export_price" in passive:
        if passive["export_price"].equals(passive["import_price"]):
            lines = [Line("import and export", INK, lines[0].values)]
        else:
            lines.append(Line("export", GREEN, factor * passive["export_price"]))
    return Panel("Price", f"{backtest.currency}/{energy}", lines)
