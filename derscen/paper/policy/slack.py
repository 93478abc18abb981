"""What a training pays at first for the slack that lifts a modelled power below zero.

Any price gives a true bound, since a slack that is too cheap only offers energy that does not exist. But
the cuts must trace the penalty as closely as the money, so a low price converges far sooner. Training
starts low, and raises the price wherever a check finds the slack bought.
"""

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.process import PowerProcess, PriceChain
from derscen.lp import PlainSolver
from derscen.model.compiled import PortfolioModel
from derscen.model.plan import Plan

MARGIN = 1.1  # over the value of a kW on a path without that power
LEAST_SHARE = 0.01  # of a typical price
RISK_SHARE = 0.01  # of the price that would do no harm without risk aversion
NEARLY_ZERO = 1e-4  # of a typical power. At zero itself, a kW has no single value
CEILING_FACTOR = 4  # times the cost of a miss, which losses make dearer for each kW


def first_slack_costs(
    model: PortfolioModel,
    powers: PowerProcess,
    prices: PriceChain,
    start: Floats,
    lifted_kw: float,
    is_risk_neutral: bool,
) -> Floats:
    """By period, price state and uncertain power. `lifted_kw` is what a horizon may expect to lift."""
    program = model.periods[0].program
    is_supply = np.isfinite(powers.capacities_kw)
    usual = np.array([period.below_zero_costs for period in model.periods])
    enough = np.where(is_supply, usual, slack_ceiling(model))
    if lifted_kw == 0:
        return enough
    # While the whole penalty stays near a typical cost, a safer price does no harm.
    harmless = program.cost_unit * program.column_unit * len(model.periods) / lifted_kw
    needed = MARGIN * _values_at_zero(model, powers, prices, start) + LEAST_SHARE * program.cost_unit
    if is_risk_neutral:
        return np.minimum(enough, np.maximum(needed, harmless)[:, None, :])
    # Under risk, any penalty changes which outcomes count as the worst. It must not vary with the prices.
    lowest = np.minimum(enough.max(axis=1), np.maximum(needed, RISK_SHARE * harmless))
    return np.broadcast_to(lowest[:, None, :], usual.shape)


def slack_ceiling(model: PortfolioModel) -> float:
    return CEILING_FACTOR * max(float(np.abs(period.program.cost).max()) for period in model.periods)


def _values_at_zero(model: PortfolioModel, powers: PowerProcess, prices: PriceChain, start: Floats) -> Floats:
    """By period, what one more kW of each power saves on a path where all those of its kind are gone."""
    plan, is_supply = Plan.along_path(model, 0), np.isfinite(powers.capacities_kw)
    forecast_kw, values = powers.mean_forecast(0, start[None]), np.zeros((len(model.periods), len(is_supply)))
    for kind, offsets in ((is_supply, prices.offsets.max(axis=1)), (~is_supply, prices.offsets.min(axis=1))):
        if kind.any():
            powers_kw = np.where(kind, NEARLY_ZERO * model.periods[0].program.column_unit, forecast_kw)
            solver = PlainSolver(plan.to_follow().at(offsets))
            slopes = solver.solve(plan.points(model.initial_state_kwh, powers_kw), primal=False).slopes
            values[:, kind] = -slopes[0, len(model.states) :].reshape(values.shape)[:, kind]
    return np.maximum(values, 0)
