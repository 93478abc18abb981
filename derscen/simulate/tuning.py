"""Tune the baselines by replaying the past, as their best users would."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, TypeVar

import numpy as np

from derscen.arrays import Floats, cheapest
from derscen.assets.storage import STORAGE_KWH
from derscen.control.predictive import Hedge, Replanner
from derscen.control.rule import NEVER, Rule, Thresholds
from derscen.control.window import Stint
from derscen.simulate.simulator import trial_costs

Setting = TypeVar("Setting", Hedge, Thresholds)

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
MARGINS = (0.5, 1.0, 2.0, 3.0)
PEAK_SHARES = (0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2)  # of the highest peak that hindsight needed
MOST_REPLANNED_PERIODS = 1500  # the latest of the past, since each takes an LP of the whole window


def tune_rule(stints: Sequence[Stint], peaks_kw: Floats) -> Thresholds:
    """A grid over a few thresholds at a time, with all its points run side by side."""
    found = Thresholds(likely_peak_kw=float(peaks_kw.max(initial=0)))
    if not stints:
        return found
    window = stints[0].window
    layout = window.periods.layout
    has_battery = len(layout.states_of(STORAGE_KWH)) > 0
    has_others = len(layout.states) > len(layout.states_of(STORAGE_KWH)) + len(layout.peak_rise)
    prices_vary = window.outlook.spreads[:, -1].any() or any(
        np.ptp(s.window.periods.prices, axis=0).any() for s in stints
    )
    can_export = window.periods.upper[:, layout.meter[1]].any()

    def best(around: Thresholds, **choices: Iterable[Any]) -> Thresholds:
        tried = list(dict.fromkeys([around, *_varied(around, choices)]))
        tried = [each for each in tried if each.fill >= each.reserve]
        if len(tried) == 1:
            return around
        levels = np.tile(layout.initial_levels, (len(tried), 1))
        return cheapest(tried, trial_costs(stints, partial(Rule, thresholds=tried), levels))

    shares = SHARES if has_battery else (0.0,)
    if prices_vary:
        found = best(
            found,
            cheap=(0.0, 0.5, 1.0, 1.5),
            dear=(NEVER, 0.0, 0.5, 1.0, 1.5) if can_export and has_battery else (NEVER,),
            fill=shares[-1:] if can_export else shares[1:] or shares,
            shifts_loads=(has_others,),
        )
    found = best(found, fill=shares, reserve=shares, shifts_loads={False, has_others})
    if len(peaks_kw):
        found = best(found, likely_peak_kw=peaks_kw.max() * np.array(PEAK_SHARES), reserve=shares)
    near = np.array([-0.125, 0.0, 0.125]) * has_battery
    return best(found, fill=np.clip(found.fill + near, 0, 1), reserve=np.clip(found.reserve + near, 0, 1))


def tune_replanners(
    stints: Sequence[Stint], peaks_kw: Floats, *, with_hedges: bool = True
) -> tuple[Hedge, Hedge]:
    """For `deterministic` and for `hedged`. Each hedge is tried in turn, on top of those that paid."""
    if not stints:
        return Hedge(), Hedge()
    periods_since = np.cumsum([stint.stop - stint.first for stint in reversed(stints)])
    stints = stints[-max(1, int((periods_since <= MOST_REPLANNED_PERIODS).sum())) :]
    layout, outlook = stints[0].window.periods.layout, stints[0].window.outlook

    @cache
    def cost(hedge: Hedge) -> float:
        return float(trial_costs(stints, partial(Replanner, hedge=hedge), layout.initial_levels[None])[0])

    def best(around: Hedge, **choices: Iterable[Any]) -> Hedge:
        tried = [around, *_varied(around, choices)]
        return cheapest(tried, list(map(cost, tried)))

    def grown(hedge: Hedge, name: str, values: Iterable[float]) -> Hedge:
        for larger in _varied(hedge, {name: values}):
            if cheapest([hedge, larger], [cost(hedge), cost(larger)]) is hedge:
                break
            hedge = larger
        return hedge

    if not len(layout.states) or not (outlook.spreads.any() or len(layout.peak_rise)):
        return Hedge(), Hedge()
    plain = hedged = grown(Hedge(), "imports_early", [True])
    if not with_hedges:
        return plain, plain
    if len(peaks_kw):
        hedged = best(plain, likely_peak_kw=peaks_kw.max() * np.array(PEAK_SHARES[1:-1]))
    if len(layout.states_of(STORAGE_KWH)) and outlook.spreads.any():
        hedged = best(hedged, reserve=(0.5, 1.0))  # a small reserve can be useless where a large one pays
        if hedged.reserve:
            hedged = best(hedged, reserve=(0.75,))
    if len(layout.uncertain):
        hedged = grown(hedged, "margin", MARGINS)
    if outlook.spreads[:, -1].any():
        hedged = grown(hedged, "price_doubt", SHARES[2:])
    return plain, hedged


def _varied(setting: Setting, choices: dict[str, Iterable[Any]]) -> list[Setting]:
    grid = product(*(np.array(list(values)).tolist() for values in choices.values()))
    return [replace(setting, **dict(zip(choices, values, strict=True))) for values in grid]
