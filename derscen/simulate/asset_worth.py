"""What each flexible asset is worth: how much more hindsight pays with that asset held passive."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from derscen.arrays import Ints
from derscen.config import Portfolio
from derscen.control.hindsight import Hindsight
from derscen.data.scenarios import Scenarios
from derscen.lp.forms import AffineForms
from derscen.model.compiled import CompiledModel, Layout
from derscen.model.terminal import NO_SHORTFALLS, Shortfalls
from derscen.simulate.accounts import like_for_like_cost
from derscen.simulate.schedule import Schedule

MOST_SINGLE_ASSETS = 6  # each takes an LP of the whole window, so more are valued by kind


class AssetGroup(NamedTuple):
    kind: str
    asset: str  # empty for several
    parts: Ints


def flexible_groups(portfolio: Portfolio, layout: Layout) -> list[AssetGroup]:
    """Flexible assets are those that carry a level."""
    named = list(portfolio.named_assets())
    parts = layout.flexible_parts
    if len(parts) <= MOST_SINGLE_ASSETS:
        return [AssetGroup(named[part][0], named[part][1], np.array([part])) for part in parts]
    kinds = np.array([named[part][0] for part in parts])
    by_kind = {kind: parts[kinds == kind] for kind in kinds.tolist()}
    return [AssetGroup(kind, named[own[0]][1] if len(own) == 1 else "", own) for kind, own in by_kind.items()]


def cost_when_held(
    model: CompiledModel,
    happened: Scenarios,
    parts: Ints,
    passive: Schedule,
    end_cost: Shortfalls = NO_SHORTFALLS,
) -> float:
    """What hindsight pays, with a price on the levels left, if some assets do as they did under `passive`."""
    if len(model.layout.states) == 1:  # nothing else links the periods, so `passive` is already the best
        return like_for_like_cost(passive, end_cost)
    held = Hindsight(_holding(model, parts, passive), happened, end_cost=end_cost)
    columns = held.solve(model.layout.initial_levels).columns
    return like_for_like_cost(Schedule.settle(model, 0, columns, happened.price_offsets), end_cost)


def worth_table(groups: Sequence[AssetGroup], worths: Sequence[float]) -> pd.DataFrame:
    rows = [
        (group.kind, group.asset, len(group.parts), worth)
        for group, worth in zip(groups, worths, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["kind", "asset", "asset_count", "worth"])
    return table.astype({"kind": "str", "asset": "str", "asset_count": int, "worth": float})


def _holding(model: CompiledModel, parts: Ints, passive: Schedule) -> CompiledModel:
    layout, own = model.layout, model.constraints
    set_points = model.readings.picked(layout.set_points[parts])
    targets_kw = passive.readings[0][:, layout.set_points[parts]] - set_points.constants
    # Closing the ways that a held battery does not use spares the solver from branching on them.
    is_used = set_points.values * targets_kw[:, set_points.rows] > 0
    is_pair = np.isin(layout.exclusive, set_points.columns).all(axis=1)
    is_closed = np.isin(set_points.columns, layout.exclusive[is_pair]) & ~is_used
    upper, (closed_periods, closed_entries) = model.upper.copy(), np.nonzero(is_closed)
    upper[closed_periods, set_points.columns[closed_entries]] = 0
    # The set-points imply the levels, but an LP that must find a year of them is many times slower.
    states = np.flatnonzero(np.isin(layout.state_parts, parts) & ~passive.misses[0].any(axis=0))
    lower, ends = model.lower.copy(), layout.outgoing[states]
    lower[:, ends] = upper[:, ends] = passive.levels[0][:, states]
    return replace(
        model,
        lower=lower,
        upper=upper,
        constraints=AffineForms(
            np.append(own.rows, len(own) + set_points.rows),
            np.append(own.columns, set_points.columns),
            np.hstack([own.values, set_points.values]),
            np.hstack([own.constants, np.zeros_like(targets_kw)]),
        ),
        row_lower=np.hstack([model.row_lower, targets_kw]),
        row_upper=np.hstack([model.row_upper, targets_kw]),
    )
