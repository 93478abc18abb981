"""What a site could have offered during a backtest, by the hour of the day and by price."""

import numpy as np
import pandas as pd

from derscen.arrays import Floats, Ints
from derscen.clock import DAY_S, HOUR_S, Clock
from derscen.control.inverters import Inverters
from derscen.offers.site import WAYS, offer_of
from derscen.simulate.replay import Replayed
from derscen.simulate.simulator import observe

SAMPLED_DAYS = 7  # an offer costs more than a decision does
HOURS = 24
# Offers are kept by the lowest of these prices per kWh that buys them, so that any sites' can be added.
PRICES = np.r_[0, np.outer(10.0 ** np.arange(-3, 6), [1, 1.5, 2, 3, 4, 5, 7]).ravel().round(4), np.inf]
FREE = 1e-6  # per kWh
WAY_NAMES = "down", "up"


def sampled_times_s(clock: Clock) -> Ints:
    """The first period of each hour, on days that are spread over the backtest and over the week."""
    days = clock.local_s // DAY_S
    count = int(np.ptp(days)) + 1
    stride = max(1, count // SAMPLED_DAYS)
    stride -= stride % 7 == 0
    margin = max(0, count - 1 - stride * (SAMPLED_DAYS - 1)) // 2
    is_sampled = np.isin(days, days.min() + margin + stride * np.arange(SAMPLED_DAYS))
    firsts = np.unique(clock.local_s // HOUR_S, return_index=True)[1]
    return clock.starts_s[firsts[is_sampled[firsts]]]


def sampled_offers(replayed: Replayed, method: str) -> Floats:
    """By hour, way and price: the mean power on offer, and what taking it would cost for each hour."""
    whole, schedule = replayed.model, replayed.schedules[method]
    levels = np.vstack([whole.layout.initial_levels, schedule.levels[0]])
    times_s, hours = _sampled_hours(whole.clock)
    offered = np.zeros((HOURS, len(WAYS), len(PRICES), 2))
    for segment, strategies in replayed.plans:
        window, strategy = segment.window, strategies[method]
        assert strategy is not None
        controller, starts_s = strategy.controller(window), window.model.clock.starts_s[segment.periods]
        inverters = Inverters(window, controller, segment.control)
        for at in np.flatnonzero(np.isin(starts_s, times_s)).tolist():
            now = observe(segment, at, levels[whole.clock.index_of(starts_s[at]), None], segment.control)
            offer, hour = offer_of(now, controller, inverters.plan(now)), hours[times_s == starts_s[at]][0]
            for by_price, (sizes_kw, prices) in zip(offered[hour], offer.steps.values(), strict=True):
                per_kwh = prices / whole.hours
                rungs = np.searchsorted(PRICES, per_kwh - FREE)
                np.add.at(by_price, rungs, np.column_stack([sizes_kw, sizes_kw * per_kwh]))
    return offered / np.maximum(np.bincount(hours, minlength=HOURS), 1)[:, None, None, None]


def flexibility_table(offered: Floats, clock: Clock) -> pd.DataFrame:
    """A row for each hour, way and price: all that is on offer at that price or less, and its cost."""
    is_used = offered[..., 0].any(axis=(0, 1)) | (PRICES == 0)
    hours = np.unique(_sampled_hours(clock)[1])
    totals = offered.cumsum(axis=2)[hours][:, :, is_used]
    names = ["hour", "direction", "price"]
    index = pd.MultiIndex.from_product([hours, WAY_NAMES, PRICES[is_used]], names=names)
    return pd.DataFrame(totals.reshape(-1, 2), index, ["power_kw", "cost_per_hour"]).reset_index()


def _sampled_hours(clock: Clock) -> tuple[Ints, Ints]:
    times_s = sampled_times_s(clock)
    return times_s, clock.local_s[np.isin(clock.starts_s, times_s)] % DAY_S // HOUR_S
