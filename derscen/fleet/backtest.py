"""`backtest`, for a fleet: its totals, and each site's own result."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from derscen.config import Config
from derscen.control.methods import AS_CONFIGURED, HINDSIGHT, PASSIVE
from derscen.data.series_record import times_of
from derscen.fleet.batch import Batch
from derscen.fleet.flexibility import flexibility_table
from derscen.fleet.outcome import PRICES, Outcome, method_of
from derscen.fleet.totals import Totals
from derscen.results.artifacts import Output
from derscen.results.freshness import BACKTEST
from derscen.results.job import Job
from derscen.simulate.scoring import continuous_summary, long_schedule, share_of
from derscen.simulate.yearly import Payments, YearScale, yearly_notes


def run(job: Job) -> Output:
    batch = Batch(job, BACKTEST, {"": {}}, is_detailed=True)
    totals, rows = Totals(BACKTEST), list[dict[str, Any]]()
    is_mixed = any(method_of(each) != method_of(job.config) for each in batch.valid_configs)
    for site, (result,) in batch.by_site():
        if isinstance(result, Outcome):
            result = _as_configured(result, batch.configs_of(site)[0], job.config, is_mixed=is_mixed)
        for outcome in totals.add(site, [result]):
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


def _as_configured(outcome: Outcome, site: Config, fleet: Config, *, is_mixed: bool) -> Outcome:
    """Where sites have controllers of their own, the fleet's real bill is a total across methods."""
    assert site.operation is not None and fleet.operation is not None
    own, method = site.operation.controller, method_of(site)
    if method and own not in (method, fleet.operation.controller):
        warning = (
            f"Its controller, {own}, is not among backtest.methods, so the fleet's totals use its result "
            f"under {method}."
        )
        outcome = replace(outcome, warnings=(*outcome.warnings, warning))
    return outcome.with_copy_of(method, AS_CONFIGURED) if method and is_mixed else outcome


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
