"""What a training pays at first for the slack that lifts a modelled power below zero.

Any price gives a true bound, since a slack that is too cheap only offers energy that does not exist. But
the cuts must trace the penalty as closely as the money, so a low price converges far sooner. Training
starts low, and raises the price wherever a check finds the slack bought.
"""

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.process import PowerProcess, PriceChain
from derscen.lp import HighsSolver
from derscen.model.compiled import CompiledModel
from derscen.model.extensive_form import ExtensiveForm

MARGIN = 1.1  # over the value of a kW on a path without that power
LEAST_SHARE = 0.01  # of a typical price
RISK_SHARE = 0.01  # of the price that would do no harm without risk aversion
NEARLY_ZERO = 1e-4  # of a typical power. At zero itself, a kW has no single value
CEILING_FACTOR = 4  # times the cost of a miss, which losses make dearer for each kW


def first_slack_costs(
    model: CompiledModel,
    powers: PowerProcess,
    prices: PriceChain,
    usual: Floats,
    start: Floats,
    lifted_kw: float,
    is_risk_neutral: bool,
) -> Floats:
    """The first prices, by period, price state and uncertain power.

    `usual` holds prices at which a supply's slack is never bought, and `lifted_kw` is what a horizon may
    expect to lift.
    """
    enough = np.where(model.layout.is_supply, usual, slack_ceiling(model))
    if lifted_kw == 0:
        return enough
    # While the whole penalty stays near a typical cost, a safer price does no harm.
    harmless = model.cost_unit * model.column_unit * len(model) / lifted_kw
    needed = MARGIN * _values_at_zero(model, powers, prices, start) + LEAST_SHARE * model.cost_unit
    if is_risk_neutral:
        return np.minimum(enough, np.maximum(needed, harmless)[:, None, :])
    # Under risk, any penalty changes which outcomes count as the worst. It must not vary with the prices.
    lowest = np.minimum(enough.max(axis=1), np.maximum(needed, RISK_SHARE * harmless))
    return np.broadcast_to(lowest[:, None, :], usual.shape)


def slack_ceiling(model: CompiledModel) -> float:
    return CEILING_FACTOR * float(np.abs(model.penalised_cost).max())


def _values_at_zero(model: CompiledModel, powers: PowerProcess, prices: PriceChain, start: Floats) -> Floats:
    """By period, what one more kW of each power saves on a path where all those of its kind are gone."""
    form, is_supply = ExtensiveForm.along_path(model), model.layout.is_supply
    forecast_kw, values = powers.mean_forecast(0, start[None]), np.zeros((len(model), len(is_supply)))
    for kind, offsets in ((is_supply, prices.offsets.max(axis=1)), (~is_supply, prices.offsets.min(axis=1))):
        if kind.any():
            powers_kw = np.where(kind, NEARLY_ZERO * model.column_unit, forecast_kw)
            solver = HighsSolver(form.to_follow().at(offsets))
            slopes = solver.solve(form.points(model.layout.initial_levels, powers_kw), primal=False).slopes
            values[:, kind] = -slopes[0, len(model.layout.states) :].reshape(values.shape)[:, kind]
    return np.maximum(values, 0)
