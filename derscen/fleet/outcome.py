"""One site's backtest, cut down to what a fleet or a comparison needs of it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.clock import Clock
from derscen.config import Config, Operation
from derscen.control.methods import METHODS, running_method
from derscen.data.records import Records
from derscen.fleet.flexibility import sampled_offers, sampled_times_s
from derscen.results.job import Data, Job
from derscen.simulate.accounts import Accounts
from derscen.simulate.replay import replay_site
from derscen.simulate.scoring import bill_table, schedule_values

PRICES = "import_price", "export_price"


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays of one shape, by name. Sites have different names, so a sum has those of both."""

    names: tuple[str, ...]
    values: Floats

    @classmethod
    def summed(cls, names: list[str], values: Floats) -> "Columns":
        distinct = tuple(dict.fromkeys(names))
        sums = np.zeros((len(distinct), *values.shape[1:]))
        np.add.at(sums, np.array([distinct.index(name) for name in names], dtype=int), values)
        return cls(distinct, sums)

    def __add__(self, other: "Columns") -> "Columns":
        return Columns.summed([*self.names, *other.names], np.concatenate([self.values, other.values]))


@dataclass(frozen=True, eq=False)
class Outcome:
    """Outcomes add up, but for their warnings. Only a fleet's backtest asks for readings and offers."""

    clock: Clock
    accounts: Accounts
    bill: Columns  # by part of the bill, method and month
    synthetic: bool
    warnings: tuple[str, ...] = ()
    readings: Columns | None = None  # by quantity, method and period: powers, energies, prices and the cost
    offers: Floats | None = None
    site_count: int = 1

    def __add__(self, other: "Outcome") -> "Outcome":
        return Outcome(
            self.clock,
            self.accounts + other.accounts,
            self.bill + other.bill,
            self.synthetic or other.synthetic,
            readings=_sum(self.readings, other.readings),
            offers=_sum(self.offers, other.offers),
            site_count=self.site_count + other.site_count,
        )

    def with_copy_of(self, method: str, name: str) -> "Outcome":
        """List a method's results once more, first and under another name."""
        methods = self.accounts.methods
        rows = {name: methods.index(method)} | {each: at for at, each in enumerate(methods)}

        def picked(columns: Columns) -> Columns:
            return Columns(columns.names, columns.values[:, list(rows.values())])

        readings = self.readings and picked(self.readings)
        return replace(self, accounts=self.accounts.picked(rows), bill=picked(self.bill), readings=readings)

    def bill_table(self) -> pd.DataFrame:
        months = np.unique(self.clock.months).astype("datetime64[M]").astype(str)
        index = pd.MultiIndex.from_product(
            [self.accounts.methods, months, self.bill.names], names=["method", "month", "part"]
        )
        costs = np.moveaxis(self.bill.values, 0, -1).ravel()
        return pd.DataFrame({"asset": "", "cost": costs}, index).reset_index()


def outcome_of(
    records: Records, controllers: Mapping[str, Any], forecasters: Mapping[str, Any], *, is_detailed: bool
) -> Outcome:
    """Backtest a site in this process. It reads no file, so it can run on any worker."""
    job = Job(Data(records.config), controllers=controllers, forecasters=forecasters)
    clock, offering = records.backtest_clock(), method_of(records.config) if is_detailed else None
    replayed = replay_site(job, records, plans_at_s=sampled_times_s(clock) if offering else None)
    layout, schedules = replayed.model.layout, replayed.schedules
    bill = bill_table(layout, schedules, clock.months)
    shape = len(schedules), len(np.unique(clock.months))
    parts = bill["part"].tolist()[: len(bill) // np.prod(shape)]
    by_part = np.moveaxis(bill["cost"].to_numpy(dtype=float).reshape(*shape, len(parts)), -1, 0)
    outcome = Outcome(
        clock,
        replayed.accounts,
        Columns.summed(parts, by_part),
        records.loaded.synthetic,
        tuple(dict.fromkeys(replayed.warnings)),
    )
    if not is_detailed:
        return outcome
    labels, values = schedule_values(layout, schedules)
    kept = [at for at, (name, _) in enumerate(labels) if name.endswith(("_kw", "_kwh", "cost", *PRICES))]
    readings = Columns.summed([labels[at][0] for at in kept], np.moveaxis(values, -1, 0)[kept])
    return replace(
        outcome, readings=readings, offers=sampled_offers(replayed, offering) if offering else None
    )


def method_of(config: Config) -> str | None:
    """The replayed method that stands for how a site really runs."""
    assert config.backtest is not None
    replayed = list(filter(config.backtest.runs, METHODS))
    return running_method((config.operation or Operation()).controller, replayed)


def _sum(one: Any, other: Any) -> Any:
    return None if one is None else one + other
