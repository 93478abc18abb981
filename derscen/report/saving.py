"""A backtest as its payer reads it: the bill with and without the assets at work."""

import math
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from derscen.control.methods import AS_CONFIGURED, running_method
from derscen.figures.colours import BLUE
from derscen.report.amounts import Amount, amount, in_words
from derscen.report.backtest import PASSIVE, SAME_COST, StoredBacktest
from derscen.report.dates import month_name, part_months_note
from derscen.report.graph import FEWEST_POINTS, Graph, Series
from derscen.report.opening import NO_INTERVAL, KeyFigure, Opening, stored_caveats, unserved_caveats
from derscen.report.quantities import NOT_IN_ASSET_CHARTS
from derscen.report.table import Row, Table
from derscen.results.freshness import BACKTEST
from derscen.schema.wording import counted, listed

NOTABLE_SHARE = 0.1  # of the saving
_MISSED = "Some of the assets' limits were missed, and that energy was not paid for, so the bill is too low."


@dataclass(frozen=True, eq=False)
class Saving:
    backtest: StoredBacktest

    @cached_property
    def method(self) -> str:
        """The controller that would really run. If none of those was replayed, it is the best that was."""
        ranking, operation = self.backtest.ranking, self.backtest.config.get("operation") or {}
        wanted = AS_CONFIGURED if AS_CONFIGURED in ranking.controllers else operation.get("controller", "")
        return running_method(wanted, ranking.controllers) or ranking.best

    @property
    def how_run(self) -> str:
        return f"run {self.method}" if self.method == AS_CONFIGURED else f"run by {self.method}"

    @cached_property
    def subject(self) -> str:
        """What makes the difference. Idle batteries are as good as none, but other assets run regardless."""
        backtest = self.backtest
        has_only_batteries = backtest.assets.keys() - NOT_IN_ASSET_CHARTS == {"storage_kw", "storage_kwh"}
        if not has_only_batteries or backtest.totals[PASSIVE, "storage_kw"].abs().max() > 0:
            return "control"
        return "the batteries" if backtest.site_count or backtest.assets["storage_kw"][1:] else "the battery"

    @property
    def column_names(self) -> list[str]:
        name = self.subject.removeprefix("the ")
        return [f"without {name}", f"with {name}", "gain" if self.backtest.ranking.earns else "saving"]

    @property
    def sign(self) -> int:
        """A profit is shown as earnings, and not as a bill below zero."""
        return -1 if self.backtest.ranking.earns else 1

    def opening(self) -> Opening:
        backtest, ranking = self.backtest, self.backtest.ranking
        currency, like, own = backtest.currency, ranking.largest, ranking.rows.loc[self.method]
        without, paid = (amount(self.sign * ranking.rows["cost"][m], like) for m in (PASSIVE, self.method))
        sites = f" of {counted(backtest.site_count, 'site')}" if backtest.site_count else ""
        bill = f"the earnings{sites} were" if ranking.earns else f"the bill{sites} was"
        start = f"In a replay of {backtest.dates},"
        caveats = stored_caveats(backtest.folder, BACKTEST)
        caveats += unserved_caveats(own.get("unserved_kwh", 0.0), self._where_unserved)
        if self.method == PASSIVE:
            return Opening(f"{start} {bill} {without} {currency}, with no control.", [], caveats)

        saving = Amount.rounded(own["saving"], own["saving_halfwidth"], like)
        change = "gain" if ranking.earns else "saving"
        sentence = f"{start} {bill} {paid} {currency} with {self.subject}, and {without} {currency} without."
        if abs(saving.value) > SAME_COST * like:
            money = f"{amount(abs(saving.value), like)} {currency}"
            sentence += f" That is a {change if saving.value > 0 else 'loss'} of {money}."
        figures = [
            KeyFigure(f"Without {self.subject}", without, currency),
            KeyFigure(f"With {self.subject}", paid, f"{currency}, {self.how_run}"),
            KeyFigure(change.capitalize(), *in_words(saving, currency)),
        ]
        if "yearly_saving" in own:
            yearly = Amount(own["yearly_saving"], 0, own["yearly_saving_halfwidth"])
            figures.append(KeyFigure(f"{change.capitalize()} in a year", *in_words(yearly, currency)))
            caveats += [NO_INTERVAL] if math.isnan(yearly.halfwidth) else []
            even = ranking.rows["like_for_like_cost"][PASSIVE] - own["like_for_like_cost"]
            if abs(even - saving.value) > NOTABLE_SHARE * abs(saving.value) + SAME_COST * like:
                caveats.append(
                    f"Counting the energy left in storage at the end, the {change} is {amount(even, like)} "
                    f"{currency}. The yearly figure is scaled from that amount."
                )
        caveats += [_MISSED] if ranking.missed_limits(self.method) else []
        return Opening(sentence, figures, caveats)

    def by_month(self) -> Table:
        backtest, months = self.backtest, self._months
        rows: list[Row] = [
            [str(month), *(Amount.rounded(value, like=backtest.ranking.largest) for value in row)]
            for month, row in months.iterrows()
        ]
        title = f"{self.column_names[-1].capitalize()} by month, in {backtest.currency}"
        has_content = len(rows) > 1 and self.method != PASSIVE
        caption = part_months_note(*backtest.span, backtest.bill)
        return Table(title, ["month", *months.columns], rows if has_content else [], caption)

    def graphs(self) -> list[Graph]:
        name, savings = self._months.columns[-1], self._months.iloc[:, -1]
        title = f"Each month's {name} ({self.backtest.currency})"
        graph = Graph(title, "bars", savings.index, [Series(name, BLUE, savings.tolist())])
        return [graph] if len(savings) >= FEWEST_POINTS and savings.any() else []

    @property
    def _where_unserved(self) -> str:
        if (sites := self.backtest.table("sites")) is None:
            return ""
        short = sites[(sites["method"] == self.method) & (sites["unserved_kwh"] > 0)]
        return f" at {listed(short.sort_values('unserved_kwh', ascending=False)['site'].tolist())}"

    @cached_property
    def _months(self) -> pd.DataFrame:
        costs = self.backtest.bill.groupby(["month", "method"])["cost"].sum().unstack(fill_value=0)
        costs = costs.reindex(columns=self.backtest.ranking.rows.index, fill_value=0)
        without, paid = costs[PASSIVE], costs[self.method]
        columns = [self.sign * without, self.sign * paid, without - paid]
        return pd.concat(columns, axis=1, keys=self.column_names).rename(month_name)
