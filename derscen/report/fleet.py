"""A fleet's part of the report: its sites, and how far it could turn up or down."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from derscen.fleet.flexibility import SAMPLED_DAYS, WAY_NAMES
from derscen.report.amounts import Amount, digits_for, scaled_unit, size
from derscen.report.backtest import PASSIVE, StoredBacktest
from derscen.report.graph import Graph, Series
from derscen.report.opening import KeyFigure, Opening
from derscen.report.saving import Saving
from derscen.report.table import Row, Table
from derscen.results.artifacts import table_if_stored
from derscen.results.folder import ResultsFolder

MOST_PRINTED = 20  # sites, in the terminal
_BAND_COLOURS = ("#08306B", "#2171B5", "#6BAED6", "#C6DBEF")  # from the cheapest


def sites_table(saving: Saving) -> Table:
    backtest, title = saving.backtest, f"Each site's result, in {saving.backtest.currency}"
    if (table := backtest.table("sites")) is None:
        return Table(title, [], [])
    own, idle = (table[table["method"] == each].set_index("site") for each in (saving.method, PASSIVE))
    without, paid, change = saving.column_names
    money = {
        f"{change} in a year": own["yearly_saving"],
        change: own["saving"],
        without: saving.sign * idle["cost"],
        paid: saving.sign * own["cost"],
    }
    like = max(own["cost"].abs().max(), idle["cost"].abs().max())
    columns = {name: [Amount.rounded(each, like=like) for each in values] for name, values in money.items()}
    columns[f"{change} in a year"] = [Amount(each, 0) for each in own["yearly_saving"]]
    if own["score"].notna().any():
        columns["score"] = [Amount(100 * each, 1, is_percent=True) for each in own["score"]]
    if own["battery_kwh"].any():
        columns["usable kWh"] = [Amount(each, 1) for each in own["battery_kwh"]]
    rows: list[Row] = [list(row) for row in zip(own.index, *columns.values(), strict=True)]
    rows = [rows[at] for at in np.argsort(-own["yearly_saving"].to_numpy(), kind="stable")]
    missed = set(own.index[own["missed_periods"] > 0])
    caption = (
        f"Every site is {saving.how_run}. The yearly figure also counts the energy left in storage at the "
        "end."
    )
    if "score" in columns:
        caption += " The score runs from 0% for no control to 100% for perfect foresight."
    return Table(title, ["site", *columns], rows, caption, missed, True)


def ends_of(sites: Table) -> Table:
    """Cut a long table of sites down to its best and its worst."""
    if len(sites.rows) <= MOST_PRINTED:
        return sites
    half = MOST_PRINTED // 2
    caption = f"These are the first and the last {half} of {len(sites.rows):,}. The report has them all."
    return replace(sites, rows=sites.rows[:half] + sites.rows[-half:], caption=f"{sites.caption} {caption}")


def failures_table(folder: ResultsFolder, command: str) -> Table:
    failed = table_if_stored(folder, f"{command}/failed_sites")
    rows = [] if failed is None else failed.to_numpy().tolist()
    return Table(f"Sites that {command} left out", ["site", "cause"], rows)


@dataclass(frozen=True, eq=False)
class Flexibility:
    """`offers` has, by hour, direction and price, all the power that was on offer at that price or less."""

    offers: pd.DataFrame
    currency: str
    step_hours: float

    @classmethod
    def of(cls, backtest: StoredBacktest) -> "Flexibility | None":
        offers = backtest.table("flexibility")
        has_content = offers is not None and offers["power_kw"].any()
        return cls(offers, backtest.currency, backtest.step_hours) if has_content else None

    def added_to(self, opening: Opening) -> Opening:
        means = self._in_all.groupby("direction").mean()
        powers = {way: size(float(f"{means['power_kw'][way]:.3g}"), "kW") for way in WAY_NAMES}
        prices = means["cost_per_hour"] / means["power_kw"]
        sentence = (
            f"In an average hour, the fleet could turn its import down by {powers['down']} or up by "
            f"{powers['up']}."
        )
        figures = [
            KeyFigure(
                f"Could turn {way}", powers[way], f"at an average of {self._price(prices[way])} {self._unit}"
            )
            for way in WAY_NAMES
            if means["power_kw"][way]
        ]
        return Opening(f"{opening.sentence} {sentence}", opening.figures + figures, opening.caveats)

    def table(self) -> Table:
        unit, divisor = self._power_unit
        digits, header, rows = digits_for(self.offers["power_kw"].max() / divisor), ["hour"], dict[int, Row]()
        for way in WAY_NAMES:
            header += [f"{way} ({unit})", f"{way}, mean price"]
            for r in self._in_all[self._in_all["direction"] == way].itertuples():
                price = self._price(r.cost_per_hour / r.power_kw) if r.power_kw else ""
                rows.setdefault(r.hour, [f"{r.hour:02}:00"]).extend(
                    [Amount(r.power_kw / divisor, digits), price]
                )
        caption = (
            "The table shows how far the fleet could lower (down) or raise (up) its import at each hour. "
            f"Prices are in {self._unit}. Each price is what that change would add to the sites' own bills, "
            "at the time and later, so it is the least that a buyer of the flexibility must pay."
        )
        return Table("Flexibility by time of day", header, list(rows.values()), caption)

    def graph(self) -> Graph:
        (unit, divisor), series = self._power_unit, []
        power_kw = self.offers.pivot(index=["direction", "hour"], columns="price", values="power_kw")
        limits = self._band_limits(power_kw.sum())
        bands_kw = np.diff(power_kw[limits].to_numpy(), prepend=0)
        for way, sign in zip(WAY_NAMES, (-1, 1), strict=True):
            own_kw = bands_kw[power_kw.index.get_level_values("direction") == way]
            for limit, colour, band_kw in zip(limits, _BAND_COLOURS, own_kw.T, strict=False):
                name = f"up to {limit:g} {self._unit}" if limit < math.inf else "more expensive"
                series.append(Series(name if limit else "free", colour, (sign * band_kw / divisor).tolist()))
        caption = (
            "Bars above zero show how far the fleet could raise its import for one period of "
            f"{60 * self.step_hours:g} minutes, and bars below zero how far it could lower it. They are "
            f"averages over up to {SAMPLED_DAYS} days of the replay."
        )
        hours = [f"{hour:02}" for hour in power_kw.loc["up"].index]
        title = f"How far the fleet could turn up or down, by price ({unit})"
        return Graph(title, "bars", hours, series, x_title="hour of the day", caption=caption)

    @staticmethod
    def _band_limits(power_by_price: pd.Series) -> list[float]:
        """Prices that split all that is on offer into about equal parts."""
        shares = np.linspace(0, 1, len(_BAND_COLOURS) + 1)[1:]
        places = np.searchsorted(power_by_price.to_numpy(), shares * power_by_price.iloc[-1] * (1 - 1e-9))
        return power_by_price.index[np.unique(places)].tolist()

    @cached_property
    def _in_all(self) -> pd.DataFrame:
        return self.offers[self.offers["price"] == self.offers["price"].max()]

    @property
    def _power_unit(self) -> tuple[str, float]:
        return scaled_unit("kW", self.offers["power_kw"].max())

    @property
    def _unit(self) -> str:
        return f"{self.currency}/kWh"

    def _price(self, per_kwh: float) -> Amount:
        mean = self._in_all["cost_per_hour"].sum() / self._in_all["power_kw"].sum()
        return Amount(per_kwh, digits_for(mean))
