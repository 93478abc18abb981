"""Tune the baselines by replaying the past, as their best users would."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple, TypeVar

import numpy as np

from derscen.arrays import Floats, cheapest
from derscen.control.predictive import NO_HEDGE, Hedge
from derscen.control.rule import NEVER, Rule, Thresholds
from derscen.simulate.simulator import Segment, trial_costs

Setting = TypeVar("Setting", Hedge, Thresholds)

SHARES = (0.0, 0.25, 0.5, 0.75, 1.0)
MARGINS = (0.5, 1.0, 2.0, 3.0)
FINALISTS = 2  # of each setting's values
PEAK_SHARES = (0.85, 0.9, 0.95, 1.0, 1.05, 1.1, 1.2)  # of the highest peak that hindsight needed


def tune_rule(segments: Sequence[Segment], peaks_kw: Floats) -> Thresholds:
    """Search a grid over a few thresholds at a time. All the points of a grid run side by side."""
    found = Thresholds(likely_peak_kw=float(peaks_kw.max(initial=0)))
    if not segments:
        return found
    window = segments[0].window
    layout = window.model.layout
    has_battery = len(layout.batteries) > 0
    has_others = len(layout.flexible_parts) > len(layout.batteries)
    prices_vary = window.forecast.is_price_uncertain or any(
        np.ptp(model.import_prices) or np.ptp(model.export_prices)
        for model in (s.window.model for s in segments)
    )
    can_export = window.model.upper[:, layout.exported].any()

    def best(around: Thresholds, **choices: Iterable[Any]) -> Thresholds:
        tried = list(dict.fromkeys([around, *_varied(around, choices)]))
        tried = [each for each in tried if each.fill >= each.reserve]
        if len(tried) == 1:
            return around
        levels = np.tile(layout.initial_levels, (len(tried), 1))
        return cheapest(tried, trial_costs(segments, partial(Rule, thresholds=tried), levels))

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


class Step(NamedTuple):
    """One step of a search. Each setting is tried on its own, value by value, and the best of all is kept."""

    values: Mapping[str, Sequence[Any]]  # by setting, in the order in which to try them
    patience: int = 1  # a setting is given up after this many values in a row that do not pay


class HedgeSearch:
    """Finds the hedge that would have paid least on some segments."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        def cost(hedge: Hedge) -> float:
            return float(trial_costs(segments, hedge.controller, segments[0].initial_levels).sum())

        self._cost: Callable[[Hedge], float] = cache(cost)

    def best(self, hedges: Sequence[Hedge]) -> Hedge:
        """The cheapest hedge, or the earliest of those that tie."""
        return cheapest(hedges, list(map(self._cost, hedges)))

    def improved(self, hedge: Hedge, steps: Iterable[Step]) -> Hedge:
        """Take each step in turn, on top of those that paid."""
        for step in steps:
            hedge = self.best(
                [self._grown(hedge, *setting, step.patience) for setting in step.values.items()]
            )
        return hedge

    def combined(self, plain: Hedge, choices: Mapping[str, Sequence[Any]]) -> Hedge:
        """Try every value of each setting alone, and then every combination of the best values.

        One hedge can hide the worth of another, so no setting is fixed before all have been tried.
        """
        finalists = {}
        for name, values in choices.items():
            paying = [each for each in _varied(plain, {name: values}) if self.best([plain, each]) != plain]
            best = sorted(paying, key=self._cost)[:FINALISTS]
            finalists[name] = [getattr(each, name) for each in (plain, *best)]
        return self.best(_varied(plain, finalists))

    def _grown(self, hedge: Hedge, name: str, values: Sequence[Any], patience: int) -> Hedge:
        tried = [hedge]
        for larger in _varied(hedge, {name: values}):
            tried.append(larger)
            if self.best(tried) not in tried[-patience:]:
                break
        return self.best(tried)


def tune_planners(
    segments: Sequence[Segment], peaks_kw: Floats, *, with_hedges: bool = True
) -> tuple[Hedge, Hedge]:
    """The settings of `deterministic` and of `hedged` in continuous operation."""
    if not segments:
        return NO_HEDGE, NO_HEDGE
    layout, forecast = segments[0].window.model.layout, segments[0].window.forecast
    if not len(layout.states) or not (forecast.is_uncertain or len(layout.peaks)):
        return NO_HEDGE, NO_HEDGE
    search = HedgeSearch(segments)
    plain = search.improved(NO_HEDGE, [Step({"imports_early": [True]})])
    if not with_hedges:
        return plain, plain
    has_emergencies = len(layout.peaks) or can_run_short(segments)
    choices = {
        "likely_peak_kw": (peaks_kw.max() * np.array(PEAK_SHARES[1:-1])).tolist() if len(peaks_kw) else (),
        "reserve": SHARES[1:] if len(layout.batteries) and forecast.is_uncertain and has_emergencies else (),
        "margin": MARGINS if len(layout.uncertain) else (),
        "price_doubt": SHARES[2:] if forecast.is_price_uncertain else (),
    }
    return plain, search.combined(plain, choices)


def can_run_short(segments: Sequence[Segment]) -> bool:
    """Whether the site, with its flexible assets drawing all they can, ever passes the grid's limit."""
    for segment in segments:
        model, layout, during = segment.window.model, segment.window.model.layout, segment.periods
        batteries = layout.state_parts[layout.batteries]
        others = np.setdiff1d(layout.flexible_parts, batteries)
        supply_kw = (
            model.supply_ranges_kw[0][during][:, others] - model.supplies_kw.constants[during][:, others]
        )
        supply_kw = supply_kw.sum(axis=1) + model.supplies_kw.constants[during].sum(axis=1)
        if (
            segment.happened.powers_kw @ layout.load_signs - supply_kw > model.upper[during, layout.imported]
        ).any():
            return True
    return False


def _varied(setting: Setting, choices: Mapping[str, Iterable[Any]]) -> list[Setting]:
    grid = product(*(np.array(list(values)).tolist() for values in choices.values()))
    return [replace(setting, **dict(zip(choices, values, strict=True))) for values in grid]
