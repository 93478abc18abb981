"""Where export pays more than import costs, choose beforehand which way an LP's meter is to run."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Flags, Floats
from derscen.control.terminal_value import GIFT, typical_days_kw
from derscen.control.window import Window
from derscen.forecast.markov import MarkovForecast
from derscen.lp import HighsSolver
from derscen.model.extensive_form import ExtensiveForm

SOLVED_COLUMNS = 500_000  # over all the LPs of one search, so that a large site takes fewer


def with_directions(window: Window) -> Window:
    """Plan the window on its mean forecast, and turn the meter round in one period at a time while that pays.

    Both directions are then priced as the chosen one is, which is never less than the meter would charge.
    """
    model, layout, forecast = window.model, window.model.layout, window.forecast
    assert isinstance(forecast, MarkovForecast)
    offsets = model.within_penalty(forecast.price_centres)
    import_prices, export_prices = model.prices_at(slice(None), offsets * model.has_unequal_factors)
    is_open = (export_prices > import_prices) & (model.upper[:, layout.meter] > 0).all(axis=1)
    if not (is_open.any() and len(layout.states)):
        return window
    form = ExtensiveForm.along_path(model)
    priced = form.to_plan()
    solver = HighsSolver(window.terminal_cost.added_to(priced.at(offsets), form.columns[-1, layout.outgoing]))
    base_cost, powers_kw = solver.program.cost, typical_days_kw(forecast, 1)

    def solve(exports: Flags, levels: Floats) -> tuple[float, Floats]:
        cost, premium = base_cost.copy(), exports * model.hours * (export_prices - import_prices)
        cost[form.columns[:, layout.meter]] += premium[:, None] * [1, -1]
        solver.set_cost(cost)
        least, columns = solver.optimum(form.points(levels, powers_kw)[0])
        return least, form.by_node(columns)

    # A policy is for any levels, so the search begins from those that the same time tomorrow would have.
    exports = np.zeros(len(model), dtype=bool)
    tomorrow = min(len(model), model.clock.periods_in(24)) - 1
    levels = solve(exports, layout.initial_levels)[1][tomorrow, layout.outgoing]
    imports_kw, exports_kw = solve(exports, levels)[1][:, layout.meter].T
    exports = is_open & (exports_kw > imports_kw)
    least, periods = solve(exports, levels)[0], np.flatnonzero(is_open)
    untried = len(periods)
    for period in np.resize(periods, SOLVED_COLUMNS // solver.program.column_count):
        turned = exports ^ (np.arange(len(model)) == period)
        cost, untried = solve(turned, levels)[0], untried - 1
        if cost < least - GIFT * model.cost_unit * model.column_unit:
            exports, least, untried = turned, cost, len(periods) - 1
        if not untried:
            break
    return replace(window, model=replace(model, plans_export=exports))
