"""The expected cost of the slack that lifts a modelled power below zero. Bounds leave it out."""

import numpy as np

from derscen.arrays import Floats, categories, evenly_spread
from derscen.forecast.process import PowerProcess, PriceChain
from derscen.sddp.risk import RiskMeasure, is_risk_neutral


def lifting_cost(
    slack_costs: Floats, prices: PriceChain, period: int, price_state: int, lifted_kw: Floats
) -> Floats:
    """The expected cost from `period` on of lifting `lifted_kw`, which is by period and power."""
    return np.einsum(
        "tn,tns,...ts->...", prices.chances(period)[:, price_state], slack_costs[period:], lifted_kw
    )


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
