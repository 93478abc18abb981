"""What `hedged` is tuned on in episodes, and which hedges it tries."""

from dataclasses import replace

import numpy as np
import pandas as pd

from derscen.control.predictive import NO_HEDGE, Hedge
from derscen.data.loading import step_length
from derscen.data.scenarios import Scenarios
from derscen.paper.uncertainty.models import HorizonModels
from derscen.simulate.simulator import Segment
from derscen.simulate.tuning import HedgeSearch, Step

MARGINS = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
RESERVES = (0.125, 0.25, 0.5, 0.75, 1.0)
PATIENCE = 2  # steps that do not pay, before a hedge stops growing
PLANNED_PERIODS = 20_000  # bounds one trial: an episode plans about half the square of its periods
FEWEST_EPISODES = 10


def trial_episodes(
    placed: HorizonModels, market: pd.Series | None, *, is_fitted: bool, rng: np.random.Generator
) -> Scenarios:
    """The fit window's latest episodes, at the horizon's time of day if the models follow the clock.

    Where nothing was fitted, or no whole episode is on record, they are drawn from the models.
    """
    models, periods, lead = placed.models, placed.horizon.periods, placed.models.policy.lags - 1
    most = max(FEWEST_EPISODES, PLANNED_PERIODS // periods**2)
    if is_fitted and len(history := models.history_kw) >= lead + periods:
        offsets = np.zeros(len(history)) if market is None else market.reindex(history.index).to_numpy()
        steps = np.arange(len(history) - lead - periods + 1)[:, None] + np.arange(lead + periods)
        powers_kw, offsets = history.to_numpy()[steps], offsets[steps[:, lead:]]
        is_usable = ~np.isnan(powers_kw).any(axis=(1, 2)) & ~np.isnan(offsets).any(axis=1)
        if models.follows_the_clock:
            late = (history.index[steps[:, lead]] - placed.first) % pd.Timedelta(days=1)
            is_usable &= late < step_length(placed.horizon.step_hours)
        else:
            is_usable &= steps[:, 0] % periods == 0
        if len(chosen := np.flatnonzero(is_usable)[-most:]):
            return Scenarios(powers_kw[chosen, lead:], powers_kw[chosen, :lead], offsets[chosen])
    shares = (np.arange(FEWEST_EPISODES) + 0.5) / FEWEST_EPISODES
    drawn = [vars(placed.policy_scenarios(share, most // len(shares), rng)) for share in shares]
    joined = Scenarios(*(np.concatenate([each[name] for each in drawn]) for name in drawn[0]))
    return replace(joined, powers_kw=np.clip(joined.powers_kw, 0, models.capacities_kw))


def tune_hedge(trials: Segment) -> Hedge:
    """Try the better kind of margin, and then a reserve: alone, or on top of it."""
    search = HedgeSearch([trials])
    margin = search.improved(NO_HEDGE, [Step({"margin": MARGINS, "flat_margin": MARGINS}, PATIENCE)])
    reserves = [Step({"reserve": RESERVES}, PATIENCE)] if len(trials.window.model.layout.batteries) else []
    return search.best([margin, *(search.improved(hedge, reserves) for hedge in (NO_HEDGE, margin))])
