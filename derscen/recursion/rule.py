"""The battery's part in the rule of thumb, and a site with one battery run by it."""

from typing import Any, NamedTuple

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.recursion.orders import response_of_rule
from derscen.recursion.outturn import Outturn, obey
from derscen.recursion.period import carry_out_request, merit_order, peak_so_far_kw
from derscen.recursion.site import LEVEL, Site, Workspace

NO_FLOOR_KW = 1e300  # in place of infinity, which cannot be multiplied by zero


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


def floor_kw(fills: Any, to_fill_kw: Any, keeps_reserve: Any, to_reserve_kw: Any) -> Any:
    """The least that the batteries are to draw together while the grid can supply it."""
    return np.maximum(
        fills * to_fill_kw - (1 - fills) * NO_FLOOR_KW,
        keeps_reserve * to_reserve_kw - (1 - keeps_reserve) * NO_FLOOR_KW,
    )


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
    outturn: Outturn,
    states: Floats,
    work: Workspace,
    steps: Floats,
) -> None:
    """Run a copy of the site for each set of thresholds. With no thresholds, the battery is asked to idle."""
    for row in range(steps.shape[1]):
        period = first + row
        for copy in range(len(states)):
            state, step = states[copy], steps[copy, row]
            demand_kw = merit_order(site, period, costs, powers_kw[row], price_offsets[row], work)
            if not len(signals.fill):
                carry_out_request(site, period, demand_kw, 0.0, state, work, step)
                continue
            drawn_kw, least_kw, cap_kw = _request_kw(site, period, signals, row, copy, state)
            carry_out_request(site, period, demand_kw, drawn_kw, state, work, step)
            if len(outturn.powers_kw):
                response = response_of_rule(least_kw, signals.is_dear[row, copy])
                obey(site, period, costs, outturn, row, response, cap_kw, state, work, step)


def _request_kw(
    site: Site, period: int, signals: Signals, row: int, copy: int, state: Floats
) -> tuple[float, float, float]:
    """What the battery is to draw, its floor, and the most that the rule is willing to import."""
    size_kw = (site.highest - site.lowest) * signals.kw_per_unit
    stored_kw = (state[LEVEL] - site.lowest) * signals.kw_per_unit
    import_kw = site.limits_kw[period, site.imported]
    if site.peak_price:
        import_kw = min(import_kw, max(peak_so_far_kw(site, period, state), signals.likely_peak_kw[copy]))
    fill, reserve = signals.fill[copy], signals.reserve[copy]
    fills, keeps_reserve = 1.0 * (signals.is_cheap[row, copy] and fill > 0), 1.0 * (reserve > 0)
    aims = fills, fill * size_kw - stored_kw, keeps_reserve, reserve * size_kw - stored_kw
    export_kw = site.limits_kw[period, site.exported] * signals.is_dear[row, copy]
    drawn_kw = battery_request_kw(
        signals.lacking_kw[row], import_kw, export_kw, signals.generation_kw[row], *aims
    )
    return drawn_kw, floor_kw(*aims), import_kw
