"""A stored comparison of options, as the report reads it."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from derscen.figures.colours import BLUE
from derscen.report.amounts import Amount, digits_for, in_words
from derscen.report.dates import dates, month_name, part_months_note
from derscen.report.graph import FEWEST_POINTS, Graph, Series
from derscen.report.opening import NO_INTERVAL, KeyFigure, Opening, stored_caveats, unserved_caveats
from derscen.report.table import Row, Table
from derscen.report.terms import CONTROLLERS, CONTROLS, ONE_CYCLE
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import COMPARE
from derscen.schema.wording import counted, shown
from derscen.simulate.scoring import SAME_MISS

WHOLE_FROM = 100  # yearly sums of money from this size up have no decimals
_SIZES = {  # the first of these that tells the options apart is the graph's axis
    "battery_kwh": "battery size (kWh)",
    "battery_kw": "battery power (kW)",
    "solar_kw": "solar capacity (kW)",
    "wind_kw": "wind capacity (kW)",
}


@dataclass(frozen=True, eq=False)
class Payback:
    folder: ResultsFolder

    def opening(self) -> Opening:
        """Name the option with the highest net present value, and say whether it beats the reference."""
        best, reference, currency = self._best, self._rows.iloc[0], self._currency
        sign = -1 if max(best["yearly_cost"], reference["yearly_cost"]) <= 0 > best["yearly_cost"] else 1
        noun = "earnings" if sign < 0 else "bill"
        before, after = (str(self._money(sign * each["yearly_cost"])) for each in (reference, best))
        sites = f" of {counted(best['sites'], 'site')}" if self._config.get("sites") else ""
        change = f"takes the yearly {noun}{sites} from {before} to {after} {currency}"
        years = counted(self._terms["years"], "year")
        change += self._payback_phrase
        if best["missed_kwh"] > self._tolerated_miss_kwh:
            sentence = (
                f"No option keeps the assets' limits as well as “{reference.name}”, so their bills cannot be "
                f"compared fairly. The nearest is “{best.name}”, which {change}."
            )
        elif best["npv"] > 0:
            sentence = f"The best option is “{best.name}”. It {change}."
        else:
            sentence = (
                f"No option beats “{reference.name}” over {years}, with savings discounted at {self._rate}. "
                f"The nearest is “{best.name}”, which {change}."
            )
        saving = self._money(best["yearly_saving"], best["yearly_saving_halfwidth"])
        npv = self._money(best["npv"], best["npv_halfwidth"])
        payback = _years(best["payback_years"])
        figures = [
            KeyFigure(f"Yearly {noun} before", before, f"{currency}, {reference.name}"),
            KeyFigure(f"Yearly {noun} after", after, f"{currency}, {best.name}"),
            KeyFigure("Saving in a year", *in_words(saving, currency)),
            KeyFigure(self._outlay_name.capitalize(), str(self._money(self._outlay)), currency),
            *[KeyFigure("Payback", str(payback), "years" * isinstance(payback, Amount))] * (self._outlay > 0),
            KeyFigure("Net present value", *in_words(npv, currency)),
        ]
        caveats = stored_caveats(self.folder, COMPARE)
        for row in (reference, best):
            caveats += unserved_caveats(row["unserved_kwh"], f" under “{row.name}”")
        if math.isnan(npv.halfwidth):
            caveats.append(NO_INTERVAL)
        elif abs(npv.value) < npv.halfwidth:
            caveats.append(
                "The 95% interval of its net present value includes zero, so this result may be due to "
                "chance."
            )
        if best["missed_periods"] or reference["missed_periods"]:
            caveats.append("Some of the assets' limits were missed, and that energy was not paid for.")
        return Opening(sentence, figures, caveats)

    def table(self) -> Table:
        reference, rows = self._rows.index[0], list[Row]()
        terms, paid = self._terms, self._rows["investment"].iloc[0]
        for r in self._rows.iloc[1:].itertuples():
            saving = self._money(r.yearly_saving, r.yearly_saving_halfwidth)
            npv, irr = self._money(r.npv, r.npv_halfwidth), Amount(100 * r.irr, 1, is_percent=True)
            rows.append(
                [r.Index, self._money(r.investment - paid), saving, _years(r.payback_years), npv, irr]
            )
        header = ["option", self._outlay_name, "saving in a year", "payback (years)", "NPV", "IRR"]
        loss = terms["saving_loss_per_year"]
        caption = (
            f"Each option is measured against “{reference}”"
            + (f", whose own investment of {self._money(paid)} is subtracted" if paid else "")
            + f", in a replay of {dates(*self._span)}. The net present value (NPV) counts "
            f"{counted(terms['years'], 'year')} of savings, "
            + (f"falling by {100 * loss:g}% a year and " if loss else "")
            + f"discounted at {self._rate}. The internal rate of return (IRR) is the discount rate at which "
            "the NPV would be zero. Payback is the time that the savings take to repay the investment, "
            + ("as they fall, but " if loss else "")
            + "without discounting."
        )
        caption += " ± gives a 95% interval." if self._rows["npv_halfwidth"].iloc[1:].notna().any() else ""
        return Table(f"Each option's payback, in {self._currency}", header, rows, caption, self._missed)

    def value_graphs(self) -> list[Graph]:
        """A line against size where the options differ in one, and bars where they do not."""
        rows, title = self._rows, f"Net present value ({self._currency})"
        size = next((name for name in _SIZES if rows[name].is_unique), None)
        rows = rows.sort_values(size) if size else rows.iloc[1:]
        series = [Series("NPV", BLUE, rows["npv"].tolist(), rows["npv_halfwidth"].tolist())]
        if size:
            return [Graph(f"{title} by size", "line", rows.index, series, rows[size].tolist(), _SIZES[size])]
        return [Graph(f"{title} by option", "bars", rows.index, series)] if len(rows) > 1 else []

    def by_month(self) -> Table:
        like = self._monthly_savings.abs().max(axis=None)
        rows: list[Row] = [
            [str(month), *(Amount.rounded(value, like=like) for value in row)]
            for month, row in self._monthly_savings.iterrows()
        ]
        title, header = (
            f"Each option's saving by month, in {self._currency}",
            ["month", *self._rows.index[1:]],
        )
        return Table(title, header, rows if len(rows) > 1 else [], part_months_note(*self._span, self._bill))

    def month_graphs(self) -> list[Graph]:
        savings = self._monthly_savings[self._best.name]
        title = f"Each month's saving with “{savings.name}” ({self._currency})"
        graph = Graph(title, "bars", savings.index, [Series("saving", BLUE, savings.tolist())])
        return [graph] if len(savings) >= FEWEST_POINTS and savings.any() else []

    def options(self) -> Table:
        rows, digits = list[Row](), digits_for(self._rows["cycles"].max())
        for r in self._rows.itertuples():
            changes = self._terms["options"][r.Index]["set"]
            said = "; ".join(_change(key, value) for key, value in changes.items()) or "no changes"
            cycles = [Amount(r.cycles, digits)] if self._rows["cycles"].any() else []
            rows.append([r.Index, said, f"{r.controller}, {r.control}", *cycles])
        header = ["option", "what it changes in the config", "controller and control", "cycles in the replay"]
        cycle = f" {ONE_CYCLE}" if self._rows["cycles"].any() else ""
        return Table("The options", header[: len(rows[0])], rows, self._options_caption + cycle)

    @property
    def _options_caption(self) -> str:
        """Explain each controller and each kind of control that the table of options names."""
        names = ", ".join([*self._rows["controller"], *self._rows["control"]]).split(", ")
        meanings = CONTROLLERS | CONTROLS
        return " ".join(f"“{name}” {meaning}" for name, meaning in meanings.items() if name in names)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return read_table(self.folder, f"{COMPARE}/summary").set_index("option")

    @cached_property
    def _best(self) -> pd.Series:
        """The best of the options but the reference. One that misses limits looks too cheap to count."""
        others = self._rows.iloc[1:]
        sound = others[others["missed_kwh"] <= max(others["missed_kwh"].min(), self._tolerated_miss_kwh)]
        return others.loc[sound["npv"].idxmax()]

    @property
    def _tolerated_miss_kwh(self) -> float:
        return float((1 + SAME_MISS) * self._rows["missed_kwh"].iloc[0])

    @property
    def _outlay_name(self) -> str:
        return "extra investment" if self._rows["investment"].iloc[0] else "investment"

    @property
    def _missed(self) -> set[str]:
        return set(self._rows.index[self._rows["missed_periods"] > 0])

    @property
    def _outlay(self) -> float:
        return float(self._best["investment"] - self._rows["investment"].iloc[0])

    @property
    def _payback_phrase(self) -> str:
        years, outlay = self._best["payback_years"], f"{self._money(abs(self._outlay))} {self._currency}"
        if self._outlay <= 0:
            return f", and costs {outlay} less to buy" if self._outlay else ""
        if years == math.inf:
            return f", and never pays back its {outlay}"
        return f", and pays back its {outlay} in {_years(years)} years"

    @cached_property
    def _bill(self) -> pd.DataFrame:
        return read_table(self.folder, f"{COMPARE}/bill")

    @cached_property
    def _monthly_savings(self) -> pd.DataFrame:
        costs = self._bill.groupby(["month", "option"])["cost"].sum().unstack(fill_value=0)
        costs = costs.reindex(columns=self._rows.index, fill_value=0).rename(month_name)
        return costs.iloc[:, 1:].rsub(costs.iloc[:, 0], axis=0)

    @property
    def _span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        first, last = self._rows.iloc[0][["first_period", "last_period"]]
        zone = self._config["horizon"].get("timezone", "UTC")
        return first.tz_convert(zone), last.tz_convert(zone)

    @property
    def _config(self) -> dict[str, Any]:
        return self.folder.records[COMPARE].config

    @property
    def _terms(self) -> dict[str, Any]:
        return self._config[COMPARE]

    @property
    def _rate(self) -> str:
        return f"{100 * self._terms['discount_rate']:g}%"

    @property
    def _currency(self) -> str:
        return str(self._config["currency"])

    def _money(self, value: float, halfwidth: float = math.nan) -> Amount:
        is_large = self._rows[["yearly_cost", "yearly_saving"]].abs().max(axis=None) >= WHOLE_FROM
        return Amount(value, 0 if is_large else 2, halfwidth)


def _years(payback_years: float) -> Amount | str:
    return "never" if payback_years == math.inf else Amount(payback_years, 1)


def _change(key: str, value: Any) -> str:
    key = key.removeprefix("portfolio.")
    if isinstance(value, dict | list):
        return f"another {key}"
    return f"no {key}" if value is None else f"{key} = {shown(value)}"
