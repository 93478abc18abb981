"""A stored backtest, continuous or episodic, as the report reads it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from derscen.report.dates import dates
from derscen.results.artifacts import read_table, table_if_stored
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import BACKTEST
from derscen.simulate.scoring import SAME_COST, best_method, compared_costs

SDDP, PASSIVE, HINDSIGHT = "sddp", "passive", "hindsight"
SIMPLE = ("deterministic", "hedged", "rule", PASSIVE)
NOTICEABLE = 0.01  # of a difference in cost


@dataclass(frozen=True)
class Ranking:
    """Ranks a backtest's controllers from its summary table, allowing for misses and the energy left."""

    rows: pd.DataFrame  # by method

    @classmethod
    def of(cls, summary: pd.DataFrame) -> "Ranking":
        return cls(summary.set_index("method"))

    @property
    def controllers(self) -> list[str]:
        return [method for method in self.rows.index if method != HINDSIGHT]

    @property
    def largest(self) -> float:
        return float(self.rows["cost"].abs().max())

    @property
    def best(self) -> str:
        return best_method(self.rows, self.controllers)

    @property
    def best_simple(self) -> str:
        return best_method(self.rows, [method for method in self.controllers if method in SIMPLE])

    @property
    def runner_up(self) -> str:
        """The method that a simple winner is compared with: SDDP if it ran, or else the next best."""
        others = [method for method in self.controllers if method != self.best]
        return SDDP if SDDP in others else best_method(self.rows, others)

    @property
    def earns(self) -> bool:
        """Whether the best controller makes a profit. If so, the report shows earnings instead of costs."""
        return bool(self.rows.loc[self.best, "cost"] < -SAME_COST * self.largest)

    def missed_limits(self, method: str) -> bool:
        return bool(self.rows.filter(["missed_periods", "violated_episodes"]).loc[method].any())

    @property
    def tied(self) -> list[str]:
        """The controllers that cost the same as the best."""
        costs = compared_costs(self.rows)[self.controllers]
        return list(costs.index[(costs - costs[self.best]).abs() <= SAME_COST * self.largest])

    def few_days_decide(self, method: str) -> bool:
        return bool(self.rows.filter(["few_days_decide"]).loc[method].any())

    def ends_differ(self, *methods: str) -> bool:
        """Whether the energy that these methods leave changes the gaps between them noticeably."""
        paid, compared = self.rows["cost"][list(methods)], compared_costs(self.rows)[list(methods)]
        return bool(np.ptp(compared - paid) > NOTICEABLE * np.ptp(paid) + SAME_COST * self.largest)

    def lead(self, method: str, rival: str) -> tuple[float, float]:
        """Return how much less `method` cost than `rival`, and the half-width of the 95% interval.

        Intervals are stored only against SDDP and the best baseline, so one of the two must be either.
        """
        costs = compared_costs(self.rows) if self.ends_differ(method, rival) else self.rows["cost"]
        lead = costs[rival] - costs[method]
        if SDDP in (method, rival):
            return lead, self.rows.loc[rival if method == SDDP else method, "over_sddp_halfwidth"]
        return lead, self.rows.loc[rival if method in SIMPLE else method, "over_best_baseline_halfwidth"]


@dataclass(frozen=True, eq=False)
class StoredBacktest:
    """Reads a backtest's tables from a results folder."""

    folder: ResultsFolder

    def table(self, name: str) -> pd.DataFrame | None:
        """Read a table, or return None if this backtest did not store it."""
        return table_if_stored(self.folder, f"backtest/{name}")

    @property
    def config(self) -> dict[str, Any]:
        """The config as it was when the backtest ran."""
        return self.folder.records[BACKTEST].config

    @property
    def currency(self) -> str:
        return str(self.config["currency"])

    @property
    def control(self) -> str:
        """What a continuous backtest's decisions knew. In older results, they knew each period."""
        return str((self.config.get("operation") or {}).get("control", "known"))

    @property
    def step_hours(self) -> float:
        return float(self.config["horizon"]["step_hours"])

    @property
    def timezone(self) -> str:
        return str(self.config["horizon"].get("timezone", "UTC"))

    @cached_property
    def ranking(self) -> Ranking:
        return Ranking.of(read_table(self.folder, "backtest/summary"))

    @cached_property
    def totals(self) -> pd.DataFrame:
        """Each quantity summed over the assets. Rows are times, and columns are methods and quantities."""
        sums = self._schedule.groupby(["time", "method", "quantity"], sort=False)["value"].sum()
        table = sums.unstack(["method", "quantity"]).sort_index()
        step = pd.Timedelta(hours=self.step_hours)
        # The periods of skipped episodes become rows of NaN.
        return table.reindex(pd.date_range(table.index[0], table.index[-1], freq=step))

    def total(self, quantity: str) -> pd.DataFrame:
        """One quantity of `totals`, with a column for each method."""
        return self.totals.xs(quantity, axis=1, level="quantity")

    @cached_property
    def assets(self) -> dict[str, list[str]]:
        """The names of the assets that have each quantity. A quantity of the whole site has an empty name."""
        schedule = self._schedule
        labels = schedule.loc[schedule["time"] == schedule["time"].iloc[0], ["quantity", "asset"]]
        return labels.drop_duplicates().groupby("quantity", sort=False)["asset"].agg(list).to_dict()

    @cached_property
    def local_times(self) -> pd.DatetimeIndex:
        """The local time at which each row of `totals` begins."""
        return self._local(self.totals.index)

    @cached_property
    def span(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The local times at which the first and the last period begin."""
        first, last = self._local(pd.DatetimeIndex(self._schedule["time"].agg(["min", "max"])))
        return first, last

    @property
    def dates(self) -> str:
        return dates(*self.span)

    @cached_property
    def site_count(self) -> int:
        """How many sites a fleet's totals count, or zero if it is no fleet."""
        sites = self.table("sites")
        return 0 if sites is None else sites["site"].nunique()

    @cached_property
    def bill(self) -> pd.DataFrame:
        """The bill, with columns `method`, `month`, `part` and `cost`.

        Older backtests in episodes stored no bill. For those it is rebuilt from the schedule.
        """
        stored = self.table("bill")
        if stored is not None:
            return stored
        shedding_cost = (self.config["portfolio"]["demand"] or {}).get("shedding_cost", 0.0)
        months, bills = self.local_times.strftime("%Y-%m").rename("month"), {}
        for method in self.ranking.rows.index:
            own = self.totals[method]
            parts = self.step_hours * pd.DataFrame(
                {"import": own["import_kw"] * own["import_price"], "shedding": own["shed_kw"] * shedding_cost}
            )
            parts["other"] = own["cost"] - parts.sum(axis=1)
            bills[method] = parts.groupby(months).sum().stack()
        return pd.concat(bills).rename_axis(["method", "month", "part"]).reset_index(name="cost")

    @cached_property
    def _schedule(self) -> pd.DataFrame:
        return read_table(self.folder, "backtest/schedule")

    def _local(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return times.tz_convert(self.timezone).tz_localize(None)
