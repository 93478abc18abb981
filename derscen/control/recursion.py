"""`sddp` on a site with one battery: the recursion that SDDP approximates by cuts, solved outright."""

from collections.abc import Callable

import numpy as np

from derscen.arrays import Floats
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.data.scenarios import Measured
from derscen.forecast.markov import MarkovForecast
from derscen.model.dispatch import Dispatch
from derscen.model.one_battery import OneBattery, plain
from derscen.recursion import grid
from derscen.recursion.outturn import Outturn
from derscen.recursion.site import Workspace

LEVELS = 41, 401  # the least and the most
PEAK_LEVELS = 24


def level_count(battery: OneBattery) -> int:
    """Steps of the grid blur the level, so they are kept to an hour at full power where possible."""
    site = battery.site
    hourly = max((site.charge_kw * site.gain_per_kw).max() / battery.model.hours, site.tiny_level)
    return int(np.clip((site.highest - site.lowest) / hourly + 1, *LEVELS))


def nodes_of(battery: OneBattery, forecast: MarkovForecast) -> grid.Nodes:
    return grid.Nodes(
        plain(forecast.powers_kw),
        plain(forecast.outcome_chances),
        plain(battery.model.within_penalty(forecast.price_offsets)),
        plain(forecast.transitions[: None if forecast.has_outside_forecast else 1]),
    )


def future_costs(window: Window, kept_periods: int) -> Floats:
    """The expected cost after each of a window's first periods, by period, node, peak and level."""
    from derscen.recursion.compiled import sweep_back

    battery, forecast = _parts(window)
    site, layout, nodes = battery.site, window.model.layout, nodes_of(battery, forecast)
    peaks_kw, levels = _peak_grid_kw(battery, forecast), level_count(battery)
    states = np.zeros((len(peaks_kw), levels, len(layout.states)))
    states[..., battery.state] = np.linspace(site.lowest, site.highest, levels)
    states[..., layout.peaks] = peaks_kw[:, None, None]
    futures = np.empty((min(kept_periods, len(window)), nodes.transitions.shape[1], *states.shape[:2]))
    futures[-1] = window.terminal_cost.cost(states)
    costs, work = battery.costs(window.model.penalised_cost), Workspace.of(site, levels)
    sweep_back(site, costs, nodes, peaks_kw, futures, work, *np.empty((2, *futures.shape[1:])))
    return futures


class RecursionController:
    """Decides on the measured values, against a mix of the future costs of the nodes around them."""

    def __init__(self, window: Window, futures: Floats) -> None:
        self._battery, self._forecast = _parts(window)
        self._futures, self._peaks_kw = futures, _peak_grid_kw(self._battery, self._forecast)
        self._costs = self._battery.costs(window.policy_costs())

    def decide(self, now: Observation) -> Dispatch:
        """One period takes less time in plain Python than loading Numba does."""
        return self._decide(grid.decide, now.period, now.levels, now.measured, Outturn.known())

    def decide_in_turn(self, first: int, levels: Floats, measured: Measured, outturn: Outturn) -> Floats:
        from derscen.recursion.compiled import decide

        return self._decide(decide, first, levels, measured, outturn).columns[None]

    def future_cost(self, now: Observation) -> tuple[Floats, Floats]:
        """The grid of peaks, and the expected cost after this period by peak and by evenly spaced level."""
        weights = self._forecast.node_weights(now.period, now.measured)[0]
        return self._peaks_kw, np.tensordot(weights, self._futures[now.period], 1)

    def _decide(
        self, loop: Callable[..., None], first: int, levels: Floats, measured: Measured, outturn: Outturn
    ) -> Dispatch:
        battery, forecast, model = self._battery, self._forecast, self._battery.model
        periods, (state,) = outturn.periods(first, len(measured.recent_kw)), battery.states_of(levels)
        steps, powers_kw = battery.blank_steps(len(periods)), plain(np.maximum(measured.powers_kw, 0))
        seen = grid.Seen(
            powers_kw,
            plain(model.within_penalty(measured.price_offsets)),
            plain(forecast.load_weights(periods, measured)),
            plain(forecast.price_weights(periods, measured)),
            plain(model.within_penalty(forecast.price_offsets[periods])),
            np.eye(forecast.price_count),
        )
        work = Workspace.of(battery.site, self._futures.shape[-1])
        loop(
            battery.site, self._costs, first, self._peaks_kw, self._futures, seen, outturn, state, work, steps
        )
        return battery.dispatch_of(first, *outturn.carried_out(steps, powers_kw))


def _parts(window: Window) -> tuple[OneBattery, MarkovForecast]:
    assert window.one_battery is not None and isinstance(window.forecast, MarkovForecast)
    return window.one_battery, window.forecast


def _peak_grid_kw(battery: OneBattery, forecast: MarkovForecast) -> Floats:
    """Evenly spaced from the mean net load to the highest, with zero and the most possible at the ends."""
    site, layout = battery.site, battery.model.layout
    if not site.peak_price:
        return np.array([np.inf])
    loads_kw = forecast.powers_kw @ layout.load_signs + site.demand_kw[:, -1, None, None]
    high_kw = loads_kw.max() if loads_kw.max() > 0 else site.charge_kw.max()
    low_kw = np.clip(np.median(loads_kw, axis=(1, 2)).mean(), high_kw / PEAK_LEVELS, None)
    most_kw = high_kw + site.charge_kw.max()
    return np.unique([0.0, *np.linspace(low_kw, high_kw, PEAK_LEVELS - 2), most_kw])
