"""Score a backtest's schedules, and lay them out as tables. Each schedule has one path."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from derscen.arrays import Ints
from derscen.control.methods import BASELINES, HINDSIGHT, PASSIVE, SDDP
from derscen.model.compiled import CompiledModel, Layout
from derscen.model.labels import SHED_READING
from derscen.simulate.intervals import total_halfwidth
from derscen.simulate.schedule import Schedule

Schedules = Mapping[str, Schedule]  # by method


def summary_table(model: CompiledModel, schedules: Schedules, blocks: Ints) -> pd.DataFrame:
    """A row for each method. Intervals are paired by `blocks`, which numbers each period's day or episode."""
    costs = {method: np.bincount(blocks - blocks.min(), each.costs[0]) for method, each in schedules.items()}
    best = min((method for method in BASELINES if method in costs), key=lambda method: costs[method].sum())
    possible = costs[PASSIVE] - costs[HINDSIGHT]
    room = possible.sum() if possible.sum() > 1e-9 * np.abs(costs[PASSIVE]).sum() else np.nan
    rows = []
    for method, schedule in schedules.items():
        saving = costs[PASSIVE] - costs[method]
        row = {"method": method, "cost": schedule.costs.sum(), "score": saving.sum() / room}
        row["score_halfwidth"] = total_halfwidth(saving - row["score"] * possible) / room  # to first order
        differences = {
            "saving": saving,
            "over_sddp": costs[method] - costs[SDDP],
            "over_best_baseline": costs[method] - costs[best],
        }
        for name, difference in differences.items():
            row |= {name: difference.sum(), f"{name}_halfwidth": total_halfwidth(difference)}
        rows.append(row | {"is_best_baseline": method == best} | _physical_totals(model, schedule))
    return pd.DataFrame(rows)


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
    }
