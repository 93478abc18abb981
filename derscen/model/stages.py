"""Cast a portfolio and its uncertainty as SDDP stages."""

from dataclasses import replace

import numpy as np

from derscen.arrays import Floats, categories, evenly_spread
from derscen.forecast.process import PowerProcess, PriceChain
from derscen.model.compiled import PortfolioModel
from derscen.sddp.problem import Stage
from derscen.sddp.risk import MeanCVaR, RiskMeasure, is_risk_neutral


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
    return Stage(
        tuple(programs),
        model.outgoing,
        powers.outcomes[index],
        transition,
        artificial=model.below_zero,
        exclusive=model.exclusive,
        penalties=np.pad(period.program.cost - period.real_cost[:-1], (0, older)),
    )


def expected_below_zero_cost(
    model: PortfolioModel,
    powers: PowerProcess,
    prices: PriceChain,
    period: int,
    state: Floats,
    price_state: int,
    max_points: int,
    risk: RiskMeasure | None = None,
) -> float:
    """What the periods after `period` expect to pay for modelled powers below zero."""
    lifted_kw = expected_below_zero_kw(powers, period, state, max_points, max_points, risk or MeanCVaR())
    return float(below_zero_cost(model, prices, period, price_state, lifted_kw))


def below_zero_cost(
    model: PortfolioModel, prices: PriceChain, period: int, price_state: int, lifted_kw: Floats
) -> Floats:
    costs = np.array([each.below_zero_costs for each in model.periods[period:]])
    return np.einsum("tn,tns,...ts->...", prices.chances(period)[:, price_state], costs, lifted_kw)


def expected_below_zero_kw(
    powers: PowerProcess, period: int, state: Floats, max_scenarios: int, paths: int, risk: RiskMeasure
) -> Floats:
    """How far each power may be expected to lie below zero, by period from `period` on, in which it is known.

    No decision changes the penalty on this, so it can be taken out of a bound. That holds under risk too,
    with nested risk values in place of means, because a sum is no riskier than its parts. The values are
    exact over up to `max_scenarios`, and otherwise taken on evenly spread paths.
    """
    later, count = powers.outcomes[period + 1 :], powers.series_count
    lifted_kw = np.zeros((len(later) + 1, count))
    if sum(np.log(len(outcomes)) for outcomes in later) <= np.log(max_scenarios):
        states = state[None]
        for step, outcomes in enumerate(later, start=1):
            states = outcomes.apply_all(states).reshape(len(states) * len(outcomes), len(state))
            values = np.maximum(-states[:, :count].T, 0)
            for before in later[:step][::-1]:
                values = values.reshape(-1, len(before))
                values = np.vecdot(risk.weights(values, before.probabilities), values)
            lifted_kw[step] = values
        return lifted_kw
    for series in [slice(None)] if is_risk_neutral(risk) else [slice(at, at + 1) for at in range(count)]:
        states, points = np.tile(state, (paths, 1)), evenly_spread(np.arange(paths))
        for step, outcomes in enumerate(later, start=1):
            # Under risk, the outcomes that lower a power most are the worst.
            next_kw = outcomes.apply_all(states.mean(axis=0, keepdims=True))[:, :, :count]
            chances = risk.weights(-next_kw[:, :, series].sum(axis=2), outcomes.probabilities)[0]
            # Array-RQMC: paths with similar states get well-spread outcomes.
            states = states[np.argsort(states[:, :count][:, series].sum(axis=1))]
            states = outcomes.apply(states, categories(chances, (points + (period + step) * 2**0.5) % 1))
            lifted_kw[step, series] = np.maximum(-states[:, :count][:, series], 0).mean(axis=0)
    return lifted_kw
