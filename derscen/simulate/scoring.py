"""Score a backtest's schedules, and lay them out as tables. Each schedule has one path."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from derscen.arrays import Ints
from derscen.control.methods import BASELINES, HINDSIGHT, PASSIVE, SDDP
from derscen.model.compiled import CompiledModel, Layout
from derscen.model.labels import SHED_READING
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls
from derscen.simulate.intervals import few_days_decide, total_halfwidth
from derscen.simulate.schedule import Schedule

Schedules = Mapping[str, Schedule]  # by method
SAME_COST = 1e-7  # costs that differ by less than this share of the largest count as equal
SAME_MISS = 0.01  # the same for misses, which differ a little where no method can keep a limit


def like_for_like_cost(schedule: Schedule, end_cost: Shortfalls) -> float:
    """What a schedule pays, plus the cost of the levels that it leaves."""
    return float(schedule.costs.sum() + end_cost.cost(schedule.levels[0, -1]))


def summary_table(
    model: CompiledModel,
    schedules: Schedules,
    blocks: Ints,
    end_cost: Shortfalls = NO_SHORTFALLS,
    least: float = np.inf,
) -> pd.DataFrame:
    """A row for each method. A figure is NaN if it needs a method that was not run.

    Args:
        model: The model of all the periods.
        schedules: Each method's schedule.
        blocks: The day, month or episode of each period. Intervals are paired by these.
        end_cost: The terminal value of the levels.
        least: What hindsight would pay with that value, where it differs from its own schedule's.
    """
    costs = {method: np.bincount(blocks - blocks.min(), each.costs[0]) for method, each in schedules.items()}
    totals = {method: like_for_like_cost(each, end_cost) for method, each in schedules.items()}
    if HINDSIGHT in totals:
        totals[HINDSIGHT] = min(least, totals[HINDSIGHT])
    physical = {method: _physical_totals(model, each) for method, each in schedules.items()}
    table = pd.DataFrame(physical.values(), list(physical))
    like_for_like = pd.Series(totals) - end_cost.cost(model.layout.initial_levels)
    best = best_method(table.assign(cost=like_for_like), [method for method in BASELINES if method in costs])

    def room(possible: float) -> float:
        return possible if possible > SAME_COST * np.abs(costs[PASSIVE]).sum() else np.nan

    is_daily = model.is_episode or not len(model.layout.peaks)
    can_run_short = bool(table["unserved_kwh"].any())
    unknown = np.full(len(costs[PASSIVE]), np.nan)
    possible, rows = costs[PASSIVE] - costs.get(HINDSIGHT, unknown), []
    for method, schedule in schedules.items():
        saving, whole = costs[PASSIVE] - costs[method], room(possible.sum())
        row = {"method": method, "cost": schedule.costs.sum(), "score": saving.sum() / whole}
        row["score_halfwidth"] = total_halfwidth(saving - row["score"] * possible) / whole  # to first order
        differences = {
            "saving": saving,
            "over_sddp": costs[method] - costs.get(SDDP, unknown),
            "over_best_baseline": costs[method] - costs[best],
        }
        for name, difference in differences.items():
            row |= {name: difference.sum(), f"{name}_halfwidth": total_halfwidth(difference)}
        row |= {"is_best_baseline": method == best, **physical[method]}
        rival = costs[best] if method != best else costs.get(SDDP, costs[PASSIVE])
        row["few_days_decide"] = is_daily and few_days_decide(costs[method] - rival, can_run_short)
        row["like_for_like_cost"] = like_for_like[method]
        row["like_for_like_score"] = (totals[PASSIVE] - totals[method]) / room(
            totals[PASSIVE] - totals.get(HINDSIGHT, np.nan)
        )
        rows.append(row)
    return pd.DataFrame(rows)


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
    others = ("import_price", "export_price", "violation_kwh", "cost")
    quantities, assets = np.array([*layout.readings, *((name, "") for name in others)], dtype=object).T
    values = [
        np.dstack([each.readings, each.import_prices, each.export_prices, each.missed_kwh, each.costs])
        for each in schedules.values()
    ]
    label = np.tile(np.arange(len(quantities)), len(periods) * len(schedules))
    period = np.tile(np.arange(len(periods)).repeat(len(quantities)), len(schedules))
    return pd.DataFrame(
        {
            "method": pd.array(list(schedules), dtype="str").repeat(len(periods) * len(quantities)),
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


def _physical_totals(model: CompiledModel, schedule: Schedule) -> dict[str, float]:
    layout = model.layout
    lowest, highest = model.level_ranges
    readings_kwh = model.hours * schedule.readings[0]
    usable_kwh = (highest - lowest)[layout.batteries] @ layout.battery_kwh_per_unit
    drawn_kwh = readings_kwh[:, layout.set_points[layout.state_parts[layout.batteries]]]
    return {
        "cycles": np.maximum(-drawn_kwh, 0).sum() / usable_kwh if usable_kwh else 0.0,
        "curtailed_kwh": model.hours * schedule.curtailed_kw.sum(),
        "unserved_kwh": readings_kwh[:, layout.readings.index(SHED_READING)].sum(),
        "missed_periods": int(schedule.misses.any(axis=2).sum()),
        "missed_kwh": schedule.missed_kwh.sum(),
    }
