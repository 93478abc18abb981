"""Cast a portfolio and its uncertainty as SDDP stages."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Floats, categories, evenly_spread
from derscen.model.compiled import PortfolioModel
from derscen.sddp.problem import Stage
from derscen.uncertainty.process import PowerProcess, PriceChain


def portfolio_stage(model: PortfolioModel, powers: PowerProcess, prices: PriceChain, index: int) -> Stage:
    """A period with a Markov node for each price state, and a column for each older lag."""
    period, older = model.periods[index], powers.series_count * (powers.lags - 1)
    base = period.program.with_bounds(model.below_zero, 0, np.inf)
    base = base.with_columns(np.zeros(older), np.full(older, -np.inf), np.full(older, np.inf))
    base = replace(base, parameters=np.append(base.parameters, model.width + np.arange(older)))
    programs = []
    for offset, below_zero_costs in zip(prices.offsets[index], period.below_zero_costs, strict=True):
        cost = base.cost.copy()
        cost[: model.width] += offset * period.bought_kwh
        cost[model.below_zero] = below_zero_costs
        programs.append(replace(base, cost=cost))
    transition = prices.transition if index else np.eye(len(programs))[[prices.initial_state]]
    return Stage(tuple(programs), model.outgoing, powers.outcomes[index], transition, model.below_zero)


def expected_below_zero_cost(
    model: PortfolioModel,
    powers: PowerProcess,
    prices: PriceChain,
    period: int,
    state: Floats,
    price_state: int,
    max_points: int,
) -> float:
    """What the periods after `period` expect to pay for modelled powers below zero.

    No decision changes this penalty, so it can be taken out of a risk-neutral bound. The sum is exact
    over up to `max_points` scenarios, and otherwise taken on that many evenly spread paths.
    """
    later = range(period + 1, len(model.periods))
    is_exact = sum(np.log(len(powers.outcomes[index])) for index in later) <= np.log(max_points)
    states = np.tile(state, (1 if is_exact else max_points, 1))
    weights = np.full(len(states), 1 / len(states))
    total = 0.0
    for index, chances in zip(later, prices.chances(period)[1:, price_state], strict=True):
        outcomes = powers.outcomes[index]
        if is_exact:
            states = outcomes.apply_all(states).reshape(len(states) * len(outcomes), len(state))
            weights = np.outer(weights, outcomes.probabilities).ravel()
        else:
            # Array-RQMC: paths with similar states get well-spread outcomes.
            states = states[np.argsort(states[:, : powers.series_count].sum(axis=1), kind="stable")]
            uniforms = evenly_spread(np.arange(max_points), offset=index * 2**0.5)
            states = outcomes.apply(states, categories(outcomes.probabilities, uniforms))
        below_zero_kw = weights @ np.maximum(-states[:, : powers.series_count], 0)
        total += chances @ model.periods[index].below_zero_costs @ below_zero_kw
    return float(total)
