"""The battery's part in the rule of thumb, and a site with one battery run by it."""

from typing import Any, NamedTuple

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.recursion.period import carry_out, drawable_kw, drawn_to_reach, merit_order, peak_so_far_kw
from derscen.recursion.site import LEVEL, Site, Workspace


class Signals(NamedTuple):
    """What the rule reads in each period, and how it is set. Each set of thresholds has a column."""

    lacking_kw: Floats  # the demand, less the wind and the sun
    generation_kw: Floats
    is_cheap: Flags
    is_dear: Flags
    fill: Floats
    reserve: Floats
    likely_peak_kw: Floats
    kw_per_unit: float  # that would move the level by one in a period, were there no losses

    @classmethod
    def none(cls) -> "Signals":
        empty, no_flags = np.zeros(0), np.zeros((0, 0), dtype=bool)
        return cls(empty, empty, no_flags, no_flags, empty, empty, empty, 1.0)


def battery_request_kw(
    lacking_kw: Any,
    import_kw: Any,
    export_kw: Any,
    generation_kw: Any,
    fills: Any,
    to_fill_kw: Any,
    keeps_reserve: Any,
    to_reserve_kw: Any,
) -> Any:
    """What the batteries are to draw together. The arguments are numbers, or arrays of them."""
    drawn_kw, spare_kw = -export_kw - lacking_kw, import_kw - lacking_kw
    drawn_kw += fills * np.maximum(np.minimum(to_fill_kw, spare_kw) - drawn_kw, 0.0)
    refill_kw = np.minimum(to_reserve_kw, spare_kw + generation_kw)
    return drawn_kw + keeps_reserve * np.maximum(refill_kw - drawn_kw, 0.0)


def follow(
    site: Site,
    costs: Floats,
    first: int,
    powers_kw: Floats,
    price_offsets: Floats,
    signals: Signals,
    states: Floats,
    work: Workspace,
    steps: Floats,
) -> None:
    """Run a copy of the site for each set of thresholds. With no thresholds, the battery is asked to idle."""
    for row in range(steps.shape[1]):
        period = first + row
        demand_kw = merit_order(site, period, costs, powers_kw[row], price_offsets[row], work)
        least_kw, most_kw = drawable_kw(site, period, demand_kw, work)
        unshed_kw = -demand_kw
        for flow in range(len(site.signs)):
            unshed_kw += work.sizes_kw[flow] * (site.signs[flow] > 0 and flow != site.shed)
        for copy in range(len(states)):
            state, level = states[copy], states[copy, LEVEL]
            drawn_kw = _request_kw(site, period, signals, row, copy, state) if len(signals.fill) else 0.0
            # No demand is shed for a request, but the battery's limits come before all else.
            drawn_kw = min(max(drawn_kw, least_kw), most_kw, max(unshed_kw, 0.0))
            drawn_kw = max(drawn_kw, drawn_to_reach(site, period, level, site.lowest))
            drawn_kw = min(drawn_kw, drawn_to_reach(site, period, level, site.highest))
            carry_out(site, period, demand_kw, drawn_kw, state, work, steps[copy, row])


def _request_kw(site: Site, period: int, signals: Signals, row: int, copy: int, state: Floats) -> float:
    size_kw = (site.highest - site.lowest) * signals.kw_per_unit
    stored_kw = (state[LEVEL] - site.lowest) * signals.kw_per_unit
    import_kw = site.limits_kw[period, site.imported]
    if site.peak_price:
        import_kw = min(import_kw, max(peak_so_far_kw(site, period, state), signals.likely_peak_kw[copy]))
    fill, reserve = signals.fill[copy], signals.reserve[copy]
    drawn_kw: float = battery_request_kw(
        signals.lacking_kw[row],
        import_kw,
        site.limits_kw[period, site.exported] * signals.is_dear[row, copy],
        signals.generation_kw[row],
        signals.is_cheap[row, copy] and fill > 0,
        fill * size_kw - stored_kw,
        reserve > 0,
        reserve * size_kw - stored_kw,
    )
    return drawn_kw
