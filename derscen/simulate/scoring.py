"""Score a backtest's schedules, and lay them out as tables. Each schedule has one path."""

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S, Clock
from derscen.control.methods import BASELINES, HINDSIGHT, PASSIVE, SDDP
from derscen.model.compiled import Layout
from derscen.simulate.accounts import Accounts, Schedules
from derscen.simulate.intervals import few_days_decide, total_halfwidth
from derscen.simulate.yearly import Payments, YearScale

SAME_COST = 1e-7  # costs that differ by less than this share of the largest count as equal
SAME_MISS = 0.01  # the same for misses, which differ a little where no method can keep a limit


def continuous_summary(accounts: Accounts, clock: Clock) -> pd.DataFrame:
    """A peak charge is settled monthly, so under one the methods are compared by month and not by day."""
    blocks = clock.months if accounts.has_peak_charge else clock.local_s // DAY_S
    year, passive = YearScale(clock), Payments.of(accounts, PASSIVE, clock)
    savings = [passive.less(Payments.of(accounts, method, clock)) for method in accounts.methods]
    return summary_table(accounts, blocks, "month" if accounts.has_peak_charge else "day").assign(
        yearly_saving=list(map(year.total, savings)),
        yearly_saving_halfwidth=list(map(year.halfwidth, savings)),
    )


def summary_table(
    accounts: Accounts, blocks: Ints, block: Literal["day", "month", "episode"]
) -> pd.DataFrame:
    """A row for each method. A figure is NaN if it needs a method that was not run.

    `blocks` gives the day, month or episode of each period. Intervals are paired by these.
    """
    paid = dict(zip(accounts.methods, accounts.costs, strict=True))
    costs = {method: np.bincount(blocks - blocks.min(), each) for method, each in paid.items()}
    totals = dict(zip(accounts.methods, accounts.like_for_like_costs, strict=True))
    physical = {method: accounts.physical_totals(method) for method in accounts.methods}
    table = pd.DataFrame(physical.values(), list(physical))
    best = best_method(table.assign(cost=totals), [method for method in BASELINES if method in costs])

    halfwidth = partial(total_halfwidth, are_days=block == "day")
    turnover = np.abs(costs[PASSIVE]).sum()
    can_run_short = bool(table["unserved_kwh"].any())
    unknown = np.full(len(costs[PASSIVE]), np.nan)
    possible, rows = costs[PASSIVE] - costs.get(HINDSIGHT, unknown), []
    for method in accounts.methods:
        saving = costs[PASSIVE] - costs[method]
        score = share_of(saving.sum(), possible.sum(), turnover)
        row = {"method": method, "cost": paid[method].sum(), "score": score}
        # The interval of a ratio, to first order.
        row["score_halfwidth"] = share_of(halfwidth(saving - score * possible), possible.sum(), turnover)
        differences = {
            "saving": saving,
            "over_sddp": costs[method] - costs.get(SDDP, unknown),
            "over_best_baseline": costs[method] - costs[best],
        }
        for name, difference in differences.items():
            row |= {name: difference.sum(), f"{name}_halfwidth": halfwidth(difference)}
        row |= {"is_best_baseline": method == best, **physical[method]}
        rival = costs[best] if method != best else costs.get(SDDP, costs[PASSIVE])
        row["few_days_decide"] = block != "month" and few_days_decide(costs[method] - rival, can_run_short)
        row["like_for_like_cost"] = totals[method]
        row["like_for_like_score"] = share_of(
            totals[PASSIVE] - totals[method], totals[PASSIVE] - totals.get(HINDSIGHT, np.nan), turnover
        )
        rows.append(row)
    return pd.DataFrame(rows)


def share_of(saving: float, possible: float, turnover: float) -> float:
    """A score. It is NaN where next to nothing of the money that changes hands could be saved."""
    return saving / possible if possible > SAME_COST * turnover else np.nan


def best_method(rows: pd.DataFrame, methods: Sequence[str]) -> str:
    """The cheapest of the methods that keep the assets' limits best, or the first of several that tie.

    `rows` is a summary by method, from any release.
    """
    misses = rows.loc[methods].filter(["missed_kwh", "missed_periods", "violated_episodes"])
    missed = misses.iloc[:, 0] if len(misses.columns) else pd.Series(0.0, methods)
    costs = compared_costs(rows)[missed.index[missed <= (1 + SAME_MISS) * missed.min()]]
    return str((costs <= costs.min() + SAME_COST * rows["cost"].abs().max()).idxmax())


def compared_costs(rows: pd.DataFrame) -> pd.Series:
    """The costs that methods are ranked by. Earlier releases stored only what was paid."""
    return rows.get("like_for_like_cost", rows["cost"])


def schedule_table(layout: Layout, schedules: Schedules, periods: pd.DataFrame) -> pd.DataFrame:
    """A row for each method, period and quantity. `periods` has the columns that name each period."""
    return long_schedule(list(schedules), periods, *schedule_values(layout, schedules))


def schedule_values(layout: Layout, schedules: Schedules) -> tuple[list[tuple[str, str]], Floats]:
    """Each reading's quantity and asset, and the values by method, period and reading."""
    others = ("import_price", "export_price", "violation_kwh", "cost")
    values = [
        np.dstack([each.readings, each.import_prices, each.export_prices, each.missed_kwh, each.costs])
        for each in schedules.values()
    ]
    return [*layout.readings, *((name, "") for name in others)], np.concatenate(values)


def long_schedule(
    methods: Sequence[str], periods: pd.DataFrame, labels: Sequence[tuple[str, str]], values: Floats
) -> pd.DataFrame:
    quantities, assets = np.array(labels, dtype=object).T
    label = np.tile(np.arange(len(quantities)), len(periods) * len(methods))
    period = np.tile(np.arange(len(periods)).repeat(len(quantities)), len(methods))
    return pd.DataFrame(
        {
            "method": pd.array(list(methods), dtype="str").repeat(len(periods) * len(quantities)),
            **{name: column.array.take(period) for name, column in periods.items()},
            "quantity": pd.array(quantities, dtype="str").take(label),
            "asset": pd.array(assets, dtype="str").take(label),
            "value": np.ravel(values),
        }
    )


def bill_table(layout: Layout, schedules: Schedules, months: Ints) -> pd.DataFrame:
    """Each method's bill by local month. Terms on which no method spends anything are left out."""
    is_used = np.any([each.bill[0].any(axis=0) for each in schedules.values()], axis=0)
    rows = [
        (
            method,
            str(np.datetime64(int(month), "M")),
            *layout.cost_terms[term],
            each.bill[0, months == month, term].sum(),
        )
        for method, each in schedules.items()
        for month in np.unique(months)
        for term in np.flatnonzero(is_used)
    ]
    return pd.DataFrame(rows, columns=["method", "month", "part", "asset", "cost"])
