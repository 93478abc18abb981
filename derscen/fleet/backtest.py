"""`backtest`, for a fleet: its totals, and each site's own result."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from derscen.control.methods import HINDSIGHT, PASSIVE
from derscen.data.series_record import times_of
from derscen.fleet.batch import Batch
from derscen.fleet.flexibility import flexibility_table
from derscen.fleet.outcome import PRICES, Outcome
from derscen.fleet.totals import Totals
from derscen.results.artifacts import Output
from derscen.results.freshness import BACKTEST
from derscen.results.job import Job
from derscen.simulate.scoring import continuous_summary, long_schedule, share_of
from derscen.simulate.yearly import Payments, YearScale, yearly_notes


def run(job: Job) -> Output:
    batch = Batch(job, BACKTEST, {"": {}}, is_detailed=True)
    totals, rows = Totals(BACKTEST), list[dict[str, Any]]()
    for site, results in batch.by_site():
        for outcome in totals.add(site, results):
            rows += _site_rows(site, outcome)
    (total,), output = totals.finish()
    output.add_tables(
        BACKTEST,
        summary=continuous_summary(total.accounts, total.clock),
        sites=pd.DataFrame(rows),
        bill=total.bill_table(),
        schedule=_schedule(total),
        yearly_notes=yearly_notes(total.clock, [total.accounts], batch.valid_configs),
    )
    if total.offers is not None:
        output.add_tables(BACKTEST, flexibility=flexibility_table(total.offers, total.clock))
    return output


def _site_rows(site: str, outcome: Outcome) -> Iterator[dict[str, Any]]:
    accounts, year = outcome.accounts, YearScale(outcome.clock)
    costs = dict(zip(accounts.methods, accounts.costs.sum(axis=1), strict=True))
    possible = costs[PASSIVE] - costs.get(HINDSIGHT, np.nan)
    passive = Payments.of(accounts, PASSIVE, outcome.clock)
    for method, like_for_like in zip(accounts.methods, accounts.like_for_like_costs, strict=True):
        saving = costs[PASSIVE] - costs[method]
        yield {
            "site": site,
            "method": method,
            "cost": costs[method],
            "saving": saving,
            "yearly_saving": year.total(passive.less(Payments.of(accounts, method, outcome.clock))),
            "score": share_of(saving, possible, np.abs(passive.running + passive.peak).sum()),
            "like_for_like_cost": like_for_like,
            "battery_kwh": accounts.usable_kwh,
            **accounts.physical_totals(method),
        }


def _schedule(total: Outcome) -> pd.DataFrame:
    """Each quantity is summed over the sites and their assets, but for the prices, which are averaged."""
    assert total.readings is not None
    names = total.readings.names
    values = np.moveaxis(total.readings.values, 0, -1) / np.where(np.isin(names, PRICES), total.site_count, 1)
    periods = pd.DataFrame({"time": times_of(total.clock)})
    return long_schedule(total.accounts.methods, periods, [(name, "") for name in names], values)
