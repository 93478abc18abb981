"""How often what happened fell inside the policy model's 50% and 90% ranges, by lead time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.data.records import Records
from derscen.data.scenarios import Measured
from derscen.forecast.markov import MarkovForecast
from derscen.forecast.process import as_states
from derscen.simulate.simulator import Segment

LEAD_HOURS = (1, 3, 6, 12, 24)
EVERY_HOURS = 5  # prime to a day, so that the forecasts begin at every hour in turn
SAMPLED_PATHS = 200
NET_LOAD, PRICE = "net load", "price"

Rank = tuple[str, int, float]  # a series, a lead in periods, and the model's chance of less than the outcome


def ranks(segment: Segment, records: Records, rng: np.random.Generator) -> Iterator[Rank]:
    """Compare the forecasts made in a segment with what was then recorded."""
    forecast = segment.window.forecast
    clock = segment.window.model.clock
    signs = segment.window.model.layout.load_signs
    assert isinstance(forecast, MarkovForecast)
    recorded_kw = sum(
        (sign * records.recorded(each, clock) for sign, each in zip(signs, records.powers, strict=True)),
        np.zeros(clock.count),
    )
    recorded_prices = records.recorded(records.config.market_price, clock)
    leads = np.unique([1, *map(clock.periods_in, LEAD_HOURS)])
    for period in range(segment.periods.start, segment.periods.stop):
        if clock.starts_s[period] // clock.step_s % clock.periods_in(EVERY_HOURS):
            continue
        measured = segment.happened.known_at(period - segment.first)
        (chances,) = forecast.node_weights(period, measured)
        paths_kw = _sampled_kw(forecast, period, measured, rng)
        for later in range(period + 1, min(len(forecast), period + leads[-1] + 1)):
            chances = chances @ forecast.transition(later)
            if later - period not in leads:
                continue
            by_level = chances.reshape(-1, forecast.price_count)
            if paths_kw is None:
                loads_kw = forecast.powers_kw[later] @ signs
                load_chances = np.outer(by_level.sum(axis=1), forecast.outcome_chances)
            else:
                loads_kw = paths_kw[later - period - 1] @ signs
                load_chances = np.full(SAMPLED_PATHS, 1 / SAMPLED_PATHS)
            for series, outcome, values, weights in (
                (NET_LOAD, recorded_kw[later], loads_kw, load_chances),
                (PRICE, recorded_prices[later], forecast.price_offsets[later], by_level.sum(axis=0)),
            ):
                if np.ptp(values) > 0 and not np.isnan(outcome):
                    yield series, later - period, _rank(float(outcome), values.ravel(), weights.ravel(), rng)


def calibration_table(found: list[Rank], step_hours: float) -> pd.DataFrame:
    table = pd.DataFrame(found, columns=["series", "lead_hours", "rank"]).astype(
        {"lead_hours": float, "rank": float}
    )
    distances = (table.pop("rank") - 0.5).abs()
    table = table.assign(
        lead_hours=table["lead_hours"] * step_hours, inside_50=distances <= 0.25, inside_90=distances <= 0.45
    )
    by_lead = table.groupby(["series", "lead_hours"], as_index=False)
    return by_lead.agg(
        outcomes=("inside_50", "size"), inside_50=("inside_50", "mean"), inside_90=("inside_90", "mean")
    )


def _rank(outcome: float, values: Floats, chances: Floats, rng: np.random.Generator) -> float:
    """The model's chance of a value below the outcome, which is uniform under a true model.

    Each of the model's values stands for those nearer to it than to the next, so the rank is drawn from
    within the chance of the nearest.
    """
    nearest = values[np.abs(values - outcome).argmin()]
    return float(chances[values < nearest].sum() + rng.random() * chances[values == nearest].sum())


def _sampled_kw(
    forecast: MarkovForecast, period: int, measured: Measured, rng: np.random.Generator
) -> Floats | None:
    """An autoregression's powers, by later period and path."""
    process = forecast.process
    if process is None:
        return None
    rest = type(process)(
        (process.outcomes[0], *process.outcomes[period + 1 :]), process.capacities_kw, process.lags
    )
    states = np.tile(as_states(measured.recent_kw[:, -process.lags :]), (SAMPLED_PATHS, 1))
    return process.clip(rest.sample(states, rng)).swapaxes(0, 1)[1:]
