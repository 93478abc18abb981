"""What each flexible asset is worth: how much more hindsight pays with that asset held passive."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.config import Portfolio
from derscen.control.hindsight import good_schedule
from derscen.lp.forms import Forms
from derscen.model.periods import Layout, Periods
from derscen.simulate.simulator import Settled

MOST_SINGLE_ASSETS = 6  # each takes an LP of the whole window, so more are valued by kind


class Group(NamedTuple):
    kind: str
    asset: str  # empty for several
    parts: Ints


def flexible_groups(portfolio: Portfolio, layout: Layout) -> list[Group]:
    """Flexible assets are those that carry a level."""
    named = list(portfolio.named_assets())
    parts = layout.state_parts[layout.state_parts < layout.asset_count]
    if len(parts) <= MOST_SINGLE_ASSETS:
        return [Group(named[part][0], named[part][1], np.array([part])) for part in parts]
    kinds = np.array([named[part][0] for part in parts])
    by_kind = {kind: parts[kinds == kind] for kind in kinds.tolist()}
    return [Group(kind, named[own[0]][1] if len(own) == 1 else "", own) for kind, own in by_kind.items()]


def cost_when_held(periods: Periods, measured: Floats, parts: Ints, passive: Settled) -> float:
    """What hindsight pays if some assets do as they did under `passive`."""
    columns = good_schedule(_holding(periods, parts, passive), measured)
    return float(Settled.of(periods, 0, columns, measured[:, -1]).costs.sum())


def worth_table(groups: Sequence[Group], worths: Sequence[float]) -> pd.DataFrame:
    rows = [
        (group.kind, group.asset, len(group.parts), worth)
        for group, worth in zip(groups, worths, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["kind", "asset", "asset_count", "worth"])
    return table.astype({"kind": "str", "asset": "str", "asset_count": int, "worth": float})


def _holding(periods: Periods, parts: Ints, passive: Settled) -> Periods:
    layout, own = periods.layout, periods.constraints
    set_points = periods.readings.picked(layout.set_points[parts])
    targets_kw = passive.readings[:, layout.set_points[parts]] - set_points.constants
    # Closing the ways that a held battery does not use spares the solver from branching on them.
    is_used = set_points.values * targets_kw[:, set_points.rows] > 0
    is_pair = np.isin(layout.exclusive, set_points.columns).all(axis=1)
    is_closed = np.isin(set_points.columns, layout.exclusive[is_pair]) & ~is_used
    upper, (closed_periods, closed_entries) = periods.upper.copy(), np.nonzero(is_closed)
    upper[closed_periods, set_points.columns[closed_entries]] = 0
    # The set-points imply the levels, but an LP that must find a year of them is many times slower.
    states = np.flatnonzero(np.isin(layout.state_parts, parts) & ~passive.misses.any(axis=0))
    lower, ends = periods.lower.copy(), layout.outgoing[states]
    lower[:, ends] = upper[:, ends] = passive.levels[:, states]
    return replace(
        periods,
        lower=lower,
        upper=upper,
        constraints=Forms(
            np.append(own.rows, len(own) + set_points.rows),
            np.append(own.columns, set_points.columns),
            np.hstack([own.values, set_points.values]),
            np.hstack([own.constants, np.zeros_like(targets_kw)]),
        ),
        row_lower=np.hstack([periods.row_lower, targets_kw]),
        row_upper=np.hstack([periods.row_upper, targets_kw]),
    )
