"""What a site with one battery does when a period turns out otherwise than its decision expected."""

import math
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.recursion.orders import (
    SAME_POWER,
    Response,
    choose_order,
    drawn_under,
    power_range_kw,
    response_to_value,
)
from derscen.recursion.period import carry_out_request, merit_order
from derscen.recursion.site import (
    CHARGE,
    DISCHARGE,
    LEVEL,
    LEVEL_BEFORE,
    LEVEL_VALUE,
    PEAK,
    PEAK_AFTER,
    PEAK_BEFORE,
    Site,
    Workspace,
)


class Outturn(NamedTuple):
    """What really happens in each period of a loop. It has no rows if decisions know their own period."""

    powers_kw: Floats
    price_offsets: Floats
    surprises_kw: Floats  # the net load, less the one expected
    meter: Floats  # its terms, as orders read them
    battery: Floats  # the same
    follows: bool  # whether the battery follows the meter, or keeps its set-point
    # With 2, each period is first decided at a high load, to learn what peak the controller would accept.
    decisions_per_period: int

    @classmethod
    def known(cls) -> "Outturn":
        empty, table = np.zeros(0), np.zeros((0, 0))
        return cls(table, empty, empty, table, table, False, 1)

    def periods(self, first: int, decisions: int) -> Ints:
        return first + np.arange(decisions) // self.decisions_per_period

    def carried_out(self, steps: Floats, shown_kw: Floats) -> tuple[Floats, Floats]:
        """Of a loop's steps, those that were carried out, and the powers that they met."""
        kept = steps[..., self.decisions_per_period - 1 :: self.decisions_per_period, :]
        return kept, self.powers_kw if len(self.powers_kw) else shown_kw


def settle_plan(
    site: Site,
    period: int,
    costs: Floats,
    outturn: Outturn,
    row: int,
    state: Floats,
    work: Workspace,
    steps: Floats,
) -> None:
    """Replace the step that a planner has just taken, in a row of `steps`, by what comes of its order."""
    if not len(outturn.powers_kw):
        return
    step, at, cap_kw = steps[row], row // outturn.decisions_per_period, math.inf
    if (row + 1) % outturn.decisions_per_period:
        state[LEVEL], state[PEAK] = step[LEVEL_BEFORE], step[PEAK_BEFORE]
        return
    if outturn.decisions_per_period > 1:
        high, least_kw = steps[row - 1], power_range_kw(outturn.battery[at], step[LEVEL_BEFORE])[0]
        cap_kw = accepted_peak_kw(
            step[PEAK_AFTER], high[PEAK_AFTER], high[CHARGE] - high[DISCHARGE], least_kw
        )
    response = response_to_value(
        outturn.battery[at], outturn.meter[at], step[LEVEL_VALUE], step[CHARGE] - step[DISCHARGE]
    )
    obey(site, period, costs, outturn, at, response, cap_kw, state, work, step)


def accepted_peak_kw(peak_kw: float, high_peak_kw: float, high_drawn_kw: float, least_kw: float) -> float:
    """The peak that a controller would accept at a high load, unless the batteries left it no choice."""
    had_a_choice = high_drawn_kw > least_kw + SAME_POWER * high_peak_kw
    return max(peak_kw, high_peak_kw) if had_a_choice else peak_kw


def obey(
    site: Site,
    period: int,
    costs: Floats,
    outturn: Outturn,
    at: int,
    response: Response,
    cap_kw: float,
    state: Floats,
    work: Workspace,
    step: Floats,
) -> None:
    """Turn a planned step into an order, and carry that out. The workspace must still hold its flows."""
    drawn_kw = step[CHARGE] - step[DISCHARGE]
    net_kw = step[site.imported] - step[site.exported] + step[site.shed] - drawn_kw
    for flow in range(len(site.signs)):
        net_kw -= site.is_curtailable[flow] * (work.sizes_kw[flow] - step[flow])
    state[LEVEL], state[PEAK] = step[LEVEL_BEFORE], step[PEAK_BEFORE]
    if outturn.follows:
        battery, meter = outturn.battery[at], outturn.meter[at]
        order = choose_order(response, battery, meter, state[LEVEL], cap_kw, net_kw, drawn_kw)
        drawn_kw = drawn_under(order.target_kw, order.min_kw, order.max_kw, net_kw + outturn.surprises_kw[at])
    meter_kw = net_kw + outturn.surprises_kw[at] + drawn_kw

    # Generators keep their set-points, unless the grid cannot take the error.
    demand_kw = merit_order(site, period, costs, outturn.powers_kw[at], outturn.price_offsets[at], work)
    import_kw, export_kw = site.limits_kw[period, site.imported], site.limits_kw[period, site.exported]
    lacking_kw, count = meter_kw - min(max(meter_kw, -export_kw), import_kw), len(site.signs)
    is_short = lacking_kw > 0
    for place in range(count):
        flow = work.order[place if is_short else count - 1 - place]
        if site.is_generator[flow]:
            output_kw = min(max(step[flow] + lacking_kw, 0.0), work.sizes_kw[flow])
            work.outputs_kw[flow], lacking_kw = output_kw, lacking_kw - (output_kw - step[flow])
    for flow in range(count):
        if site.is_generator[flow]:
            work.sizes_kw[flow], demand_kw = 0.0, demand_kw - work.outputs_kw[flow]
    carry_out_request(site, period, demand_kw, drawn_kw, state, work, step)
    for flow in range(count):
        if site.is_generator[flow]:
            step[flow] = work.outputs_kw[flow]
