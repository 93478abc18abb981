"""A backtest's settled schedules, as tables."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from derscen.arrays import total_halfwidth
from derscen.assets.storage import STORAGE_KWH
from derscen.clock import DAY_S
from derscen.model.periods import Periods
from derscen.model.totals import energy_totals
from derscen.simulate.simulator import Settled

SDDP, PASSIVE, HINDSIGHT = "sddp", "passive", "hindsight"
BASELINES = ("deterministic", "hedged", "rule", PASSIVE)
METHODS = (SDDP, *BASELINES, HINDSIGHT)
WINDOW_COLUMNS = ["time", "model", "stop_reason", "iterations", "gap_share"]
SITE_PARTS = ("import", "export", "peak", "shedding")
_ASSET_PARTS = {"generator_kw": "fuel", "storage_kw": "wear", "vehicle_kw": "wear"}


def summary(periods: Periods, settled: Mapping[str, Settled]) -> pd.DataFrame:
    """Intervals are paired by day, or under a peak charge by month, since that is settled monthly."""
    clock = periods.clock
    blocks = clock.months if len(periods.layout.peak_rise) else clock.local_s // DAY_S
    costs = {method: np.bincount(blocks - blocks.min(), each.costs) for method, each in settled.items()}
    best = min(BASELINES, key=lambda method: costs[method].sum())
    possible = costs[PASSIVE] - costs[HINDSIGHT]
    room = possible.sum() if possible.sum() > 1e-9 * np.abs(costs[PASSIVE]).sum() else np.nan
    rows = []
    for method, each in settled.items():
        saving = costs[PASSIVE] - costs[method]
        row = {"method": method, "cost": each.costs.sum(), "score": saving.sum() / room}
        row["score_halfwidth"] = total_halfwidth(saving - row["score"] * possible) / room  # to first order
        differences = {
            "saving": saving,
            "over_sddp": costs[method] - costs[SDDP],
            "over_best_baseline": costs[method] - costs[best],
        }
        for name, difference in differences.items():
            row |= {name: difference.sum(), f"{name}_halfwidth": total_halfwidth(difference)}
        rows.append(row | {"is_best_baseline": method == best} | _physical_totals(periods, each))
    return pd.DataFrame(rows)


def schedule(periods: Periods, settled: Mapping[str, Settled]) -> pd.DataFrame:
    layout, count = periods.layout, len(periods)
    others = ("import_price", "export_price", "violation_kwh", "cost")
    quantities, assets = np.array([*layout.readings, *((name, "") for name in others)], dtype=object).T
    values = [
        np.column_stack([each.readings, each.prices, each.misses @ layout.kwh_per_unit, each.costs])
        for each in settled.values()
    ]
    label = np.tile(np.arange(len(quantities)), count * len(settled))
    return pd.DataFrame(
        {
            "method": pd.array(list(settled), dtype="str").repeat(count * len(quantities)),
            "time": _times(periods).take(np.tile(np.arange(count).repeat(len(quantities)), len(settled))),
            "quantity": pd.array(quantities, dtype="str").take(label),
            "asset": pd.array(assets, dtype="str").take(label),
            "value": np.ravel(values),
        }
    )


def bill(periods: Periods, settled: Mapping[str, Settled]) -> pd.DataFrame:
    """By local month. Parts on which no method spends anything are left out."""
    layout, months = periods.layout, periods.clock.months
    set_points = [layout.readings[reading] for reading in layout.set_points]
    parts = [(_ASSET_PARTS.get(label.quantity, "running"), label.asset) for label in set_points]
    parts += [(part, "") for part in SITE_PARTS]
    is_used = np.any([each.bill.any(axis=0) for each in settled.values()], axis=0)
    rows = [
        (method, str(np.datetime64(int(month), "M")), *parts[part], each.bill[months == month, part].sum())
        for method, each in settled.items()
        for month in np.unique(months)
        for part in np.flatnonzero(is_used)
    ]
    return pd.DataFrame(rows, columns=["method", "month", "part", "asset", "cost"])


def _physical_totals(periods: Periods, settled: Settled) -> dict[str, float]:
    layout = periods.layout

    batteries = layout.incoming[layout.states_of(STORAGE_KWH)]
    usable_kwh = (periods.upper[0, batteries] - periods.lower[0, batteries]).sum()
    totals = energy_totals(layout.readings, periods.hours * settled.readings, usable_kwh)
    return totals | {"missed_periods": int(settled.misses.any(axis=1).sum())}


def _times(periods: Periods) -> pd.DatetimeIndex:
    return pd.to_datetime(periods.clock.starts_s, unit="s", utc=True).as_unit("us")
