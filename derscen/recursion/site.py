"""A site with one battery, as the arrays that the recursions read."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from derscen.arrays import Flags, Floats, Ints

# The columns of a row of steps, after one for each flow.
CHARGE, DISCHARGE, LEVEL_BEFORE, LEVEL_AFTER, PEAK_BEFORE, PEAK_AFTER, LEVEL_VALUE = range(-7, 0)
STEP_COLUMNS = 7
LEVEL, PEAK = 0, 1  # of a state
NOTHING = -1  # in place of a flow
FIRST_ROOM = 256  # segments of a curve


class Site(NamedTuple):
    """A flow is a power that carries nothing to the next period: import, export, a generator or shedding.

    Arrays are by period first. A form has a coefficient for each uncertain power, and then a constant.
    """

    signs: Floats  # by flow: 1 if it supplies the site, and -1 if it takes from it
    limits_kw: Floats  # by flow
    available_kw: Floats  # by flow, a form for a further limit, such as the wind that is blowing
    bought_kwh: Floats  # by flow, what the market price applies to
    demand_kw: Floats  # a form
    imported: int
    exported: int
    shed: int
    is_curtailable: Flags  # by flow: wind and solar
    is_generator: Flags
    # The battery. Its level need not be in kWh.
    charge_kw: Floats
    discharge_kw: Floats
    kept: Floats  # the share of the level that lasts the period
    gain_per_kw: Floats
    drop_per_kw: Floats
    lowest: float
    highest: float
    miss_cost: float  # of ending one unit outside that range
    # The peak charge.
    peak_price: float  # zero without one
    peak_tie_price: float  # so that a peak that would come anyway is not raised early
    begins_month: Flags
    # Differences smaller than these are rounding errors.
    tiny_level: float
    tiny_kw: float
    tiny_cost: float


class Workspace(NamedTuple):
    """Memory for the loops, so that they allocate none."""

    prices: Floats  # by flow, the cost of one more kW of supply
    sizes_kw: Floats
    order: Ints  # of the flows, from the cheapest
    flows_kw: Floats
    outputs_kw: Floats  # of the generators
    moves: Floats  # for each direction of the meter, the curve of a period's cost by the change in level
    move_counts: Ints  # their numbers of segments; -1 for a direction that is impossible
    curves: Floats
    rows: Floats

    @classmethod
    def of(cls, site: Site, segments: int) -> "Workspace":
        flows = len(site.signs)
        return cls(
            prices=np.empty(flows),
            sizes_kw=np.empty(flows),
            order=np.empty(flows, dtype=np.int64),
            flows_kw=np.empty(flows),
            outputs_kw=np.empty(flows),
            moves=np.empty((2, flows + 5, 3)),
            move_counts=np.empty(2, dtype=np.int64),
            curves=np.empty((4, segments + 2, 3)),
            rows=np.empty((2, segments + 2)),
        )


class OutOfRoom(Exception):
    """A curve has more segments than its workspace holds."""


def with_room(site: Site, solve: Callable[[Workspace], None], most_segments: float = np.inf) -> None:
    """Solve with ever larger workspaces, until the curves fit."""
    segments = FIRST_ROOM
    while True:
        try:
            return solve(Workspace.of(site, segments))
        except OutOfRoom:
            if (segments := 4 * segments) > most_segments:
                raise
