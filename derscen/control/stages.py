"""Cast a window as the stages of SDDP."""

from dataclasses import replace
from typing import Any

import numpy as np

from derscen.arrays import Floats
from derscen.control.window import Window
from derscen.forecast.markov import MarkovForecast
from derscen.lp import LinearProgram
from derscen.model.compiled import at_one_price
from derscen.sddp.problem import Outcomes, Stage


def period_program(window: Window, period: int, cost: Floats) -> LinearProgram:
    """One period's LP, with the terminal value if it is the last. Its parameters are the whole state.

    Under an autoregression, that includes a column for each older lag, and powers may be lifted to zero.
    """
    model, process = window.model, window.forecast.process
    program = model.program(period, cost)
    if process is not None:
        older = process.series_count * (process.lags - 1)
        program = program.with_columns(np.zeros(older), np.full(older, -np.inf), np.full(older, np.inf))
        parameters = np.append(program.parameters, model.width + np.arange(older))
        program = replace(program.with_bounds(model.layout.below_zero, 0, np.inf), parameters=parameters)
    if period == len(window) - 1:
        program = window.terminal_cost.added_to(program, model.layout.outgoing)
    return program


def sddp_stages(window: Window, costs: Floats, lifting_costs: Floats | None) -> tuple[Stage, ...]:
    """A stage for each period, with an LP for each Markov node.

    Args:
        window: The window.
        costs: By period and column, what the cuts are to count on.
        lifting_costs: Under an autoregression, the cost of lifting a power to zero, by period, level of
            price and power.
    """
    model, forecast, layout, stages = window.model, window.forecast, window.model.layout, []
    for period in range(len(window)):
        program = period_program(window, period, costs[period])
        by_price = np.tile(program.cost, (forecast.price_count, 1))
        by_price[:, : model.width] += forecast.price_offsets[period, :, None] * model.bought_kwh[period]
        if model.has_unequal_factors and not model.is_episode:
            by_price[:, layout.meter] = at_one_price(by_price[:, layout.meter], model.export_periods[period])
        if lifting_costs is not None:
            by_price[:, layout.below_zero] = lifting_costs[period]
        programs = tuple(replace(program, cost=cost) for cost in by_price)
        penalties = np.zeros(program.column_count)
        penalties[: model.width] = model.violation_price * model.violation_kwh[period]
        penalties[: model.width] += model.decision_cost[period] - model.cost[period]

        chance: dict[str, Any]
        if forecast.process is not None:
            chance = {"outcomes": forecast.process.outcomes[period], "artificial": layout.below_zero}
        else:  # each level of net load has powers of its own, and nothing is carried to the next period
            assert isinstance(forecast, MarkovForecast)
            powers_kw, chances = forecast.powers_kw[period], forecast.outcome_chances
            programs *= len(powers_kw)
            chance = {
                "outcomes": Outcomes(np.zeros((1, len(layout.observed), 0)), 0 * powers_kw[0], chances),
                "node_shifts": np.repeat(powers_kw, forecast.price_count, axis=0),
                "carries_noise": False,
            }
        transition = forecast.transition(period)
        stages.append(Stage(programs, layout.outgoing, transition=transition, penalties=penalties, **chance))
    return tuple(stages)
