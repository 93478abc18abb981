"""How well the models fit the history."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.forecast.process import as_states
from derscen.paper.uncertainty.models import HorizonModels

LJUNG_BOX_DEGREES = 24  # lags tested beyond the number of fitted terms
SPREAD_PATHS = 4000
ANALOGUES = 40
SPREAD_COLUMNS = ["site", "lead_periods", "observed_sd_kw", "reference_sd_kw", "policy_sd_kw"]


class Diagnostic(NamedTuple):
    model: str  # reference or policy
    form: str
    site: str
    observations: int
    residual_sd_kw: float
    aic: float
    ljung_box_p: float  # small if the residuals are still autocorrelated
    converged: bool


def diagnose(model: str, form: str, site: str, residuals_kw: Floats, terms: int) -> Diagnostic:
    from statsmodels.stats.diagnostic import acorr_ljungbox

    residuals_kw = residuals_kw[~np.isnan(residuals_kw)]
    count, sd_kw = len(residuals_kw), float(residuals_kw.std())
    lags = min(terms + LJUNG_BOX_DEGREES, count // 2)
    # Its cost grows with the square of the length, and this many steps leave no doubt.
    tested_kw = residuals_kw[:20_000]
    p_value = acorr_ljungbox(tested_kw, lags=[lags], model_df=terms)["lb_pvalue"].iloc[0] if sd_kw else np.nan
    aic = count * (np.log(2 * np.pi * max(sd_kw, 1e-12) ** 2) + 1) + 2 * (terms + 2)
    return Diagnostic(model, form, site, count, sd_kw, float(aic), float(p_value), True)


def spread_by_lead(placed: HorizonModels, rng: np.random.Generator) -> pd.DataFrame:
    """The standard deviation of the change since period 1: in the history, and simulated from its states."""
    models, periods, lags = placed.models, placed.horizon.periods, placed.models.policy.lags
    windows_kw = placed.history_windows_kw(lags - 1 + periods, 0, lags - 1)
    if len(windows_kw) < 2:
        return pd.DataFrame(columns=SPREAD_COLUMNS)
    drawn_kw, process = rng.choice(windows_kw, SPREAD_PATHS), placed.process(models.policy)
    sources_kw = (
        windows_kw[:, lags - 1 :],
        placed.sample_reference_kw(drawn_kw[:, lags - 1], rng),
        process.clip(process.sample(as_states(drawn_kw[:, :lags]), rng)),
    )
    spreads_kw = [(paths_kw - paths_kw[:, :1]).std(axis=0) for paths_kw in sources_kw]
    rows = [
        (quantity.name, lead, *(spread_kw[lead, series] for spread_kw in spreads_kw))
        for series, quantity in enumerate(models.quantities)
        for lead in range(1, periods)
    ]
    return pd.DataFrame(rows, columns=SPREAD_COLUMNS)


def analogues_kw(placed: HorizonModels, start: float) -> Floats:
    """The stretches of history that begin nearest to a start, by stretch, period and series."""
    windows_kw = placed.history_windows_kw(placed.horizon.periods, 0, 0)
    distances_kw = np.abs(windows_kw[:, 0] - placed.start_window_kw(start, 1)).sum(axis=1)
    return windows_kw[np.argsort(distances_kw, kind="stable")[:ANALOGUES]]
