"""Tune `hedged` on the fit window, as its best user would."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from derscen.arrays import cheapest
from derscen.assets.storage import STORAGE_KWH
from derscen.forecast.process import Scenarios
from derscen.model.compiled import PortfolioModel
from derscen.model.control import run_closed_loop
from derscen.paper.evaluation.baselines import Hedge, Replanner
from derscen.paper.uncertainty.daily import step_length
from derscen.paper.uncertainty.models import Outlook

MARGINS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
RESERVES = (0.125, 0.25, 0.5, 0.75, 1.0)
PATIENCE = 2  # steps that do not pay, before a hedge stops growing
PLANNED_PERIODS = 20_000  # bounds one trial: an episode plans about half the square of its periods
FEWEST_EPISODES = 10


def trial_episodes(
    outlook: Outlook, market: pd.Series | None, *, is_fitted: bool, rng: np.random.Generator
) -> Scenarios:
    """The fit window's latest episodes, at the outlook's time of day if the models follow the clock.

    Where nothing was fitted, or no whole episode is on record, they are drawn from the models.
    """
    models, periods, lead = outlook.models, outlook.horizon.periods, outlook.models.policy.lags - 1
    most = max(FEWEST_EPISODES, PLANNED_PERIODS // periods**2)
    if is_fitted and len(history := models.history_kw) >= lead + periods:
        offsets = np.zeros(len(history)) if market is None else market.reindex(history.index).to_numpy()
        steps = np.arange(len(history) - lead - periods + 1)[:, None] + np.arange(lead + periods)
        powers_kw, offsets = history.to_numpy()[steps], offsets[steps[:, lead:]]
        is_usable = ~np.isnan(powers_kw).any(axis=(1, 2)) & ~np.isnan(offsets).any(axis=1)
        if models.follows_the_clock:
            late = (history.index[steps[:, lead]] - outlook.first) % pd.Timedelta(days=1)
            is_usable &= late < step_length(outlook.horizon.step_hours)
        else:
            is_usable &= steps[:, 0] % periods == 0
        if len(chosen := np.flatnonzero(is_usable)[-most:]):
            states = outlook.prices.nearest_states(offsets[chosen])
            return Scenarios(powers_kw[chosen, lead:], powers_kw[chosen, :lead], states, offsets[chosen])
    shares = (np.arange(FEWEST_EPISODES) + 0.5) / FEWEST_EPISODES
    drawn = [vars(outlook.policy_scenarios(share, most // len(shares), rng)) for share in shares]
    joined = Scenarios(*(np.concatenate([each[name] for each in drawn]) for name in drawn[0]))
    return replace(joined, powers_kw=np.clip(joined.powers_kw, 0, models.capacities_kw))


def can_hedge(model: PortfolioModel) -> bool:
    """A hedge holds something back against an error in the forecast of a power."""
    return bool(model.states and model.uncertain)


def tune_hedge(plain: Replanner, trials: Scenarios) -> Hedge:
    """The better kind of margin, and then a reserve: alone, or on top of it."""
    model = plain.model

    @cache
    def cost(hedge: Hedge) -> float:
        schedules = run_closed_loop(model, replace(plain, hedge=hedge), trials)
        return float(schedules.costs.sum() + model.miss_price * schedules.violations_kwh.sum())

    found = [_grown(Hedge(), kind, MARGINS, cost) for kind in ("margin", "flat_margin")]
    if any(label.quantity == STORAGE_KWH for label in model.states):
        found += [_grown(hedge, "reserve", RESERVES, cost) for hedge in (Hedge(), min(found, key=cost))]
    return cheapest(found, [cost(hedge) for hedge in found])


def _grown(hedge: Hedge, name: str, values: Sequence[float], cost: Callable[[Hedge], float]) -> Hedge:
    tried = [hedge]
    for value in values:
        tried.append(replace(tried[0], **{name: value}))
        hedge = cheapest(tried, [cost(each) for each in tried])
        if hedge not in tried[-PATIENCE:]:
            break
    return hedge
