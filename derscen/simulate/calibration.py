"""How often what happened fell inside the policy model's 50% and 90% ranges, by lead time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from derscen.arrays import Floats
from derscen.data.records import Records
from derscen.data.scenarios import Measured
from derscen.forecast.markov import MarkovForecast
from derscen.forecast.process import PowerProcess, as_states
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
    leads, periods = (
        np.unique([1, *map(clock.periods_in, LEAD_HOURS)]),
        np.arange(clock.count)[segment.periods],
    )
    is_start = clock.starts_s[periods] // clock.step_s % clock.periods_in(EVERY_HOURS) == 0
    starts, measured = periods[is_start], segment.happened.known_in_turn().take(np.flatnonzero(is_start))
    if not len(starts):
        return
    transitions, node_loads_kw = forecast.transitions, forecast.powers_kw @ signs
    chances = forecast.node_weights(starts, measured)
    paths_kw = [
        _sampled_kw(forecast.process, period, measured.take(slice(at, at + 1)), rng) @ signs
        for at, period in enumerate(starts.tolist())
        if forecast.process is not None
    ]
    for lead in range(1, leads[-1] + 1):
        later = (starts + lead)[starts + lead < clock.count]
        chances = np.einsum("sn,snm->sm", chances[: len(later)], transitions[later])
        if lead not in leads or not len(later):
            continue
        by_level = chances.reshape(len(later), -1, forecast.price_count)
        if paths_kw:
            loads_kw = np.array([each[lead - 1] for each in paths_kw[: len(later)]])
            load_chances = np.full_like(loads_kw, 1 / SAMPLED_PATHS)
        else:
            loads_kw = node_loads_kw[later].reshape(len(later), -1)
            load_chances = np.multiply.outer(by_level.sum(axis=2), forecast.outcome_chances).reshape(
                loads_kw.shape
            )
        for series, outcomes, values, weights in (
            (NET_LOAD, recorded_kw[later], loads_kw, load_chances),
            (PRICE, recorded_prices[later], forecast.price_offsets[later], by_level.sum(axis=1)),
        ):
            if (is_known := (values.max(axis=1) > values.min(axis=1)) & ~np.isnan(outcomes)).any():
                yield from (
                    (series, lead, rank) for rank in _ranks(outcomes, values, weights, rng)[is_known].tolist()
                )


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


def _ranks(outcomes: Floats, values: Floats, chances: Floats, rng: np.random.Generator) -> Floats:
    """For each outcome, the model's chance of a value below it, which is uniform under a true model.

    Each of the model's values stands for those nearer to it than to the next, so the rank is drawn from
    within the chance of the nearest.
    """
    nearest = values[np.arange(len(values)), np.abs(values - outcomes[:, None]).argmin(axis=1), None]
    below, at = (np.vecdot(chances, each) for each in (values < nearest, values == nearest))
    return below + rng.random(len(values)) * at


def _sampled_kw(process: PowerProcess, period: int, measured: Measured, rng: np.random.Generator) -> Floats:
    """An autoregression's powers, by later period and path."""
    rest = type(process)(
        (process.outcomes[0], *process.outcomes[period + 1 :]), process.capacities_kw, process.lags
    )
    states = np.tile(as_states(measured.recent_kw[:, -process.lags :]), (SAMPLED_PATHS, 1))
    return process.clip(rest.sample(states, rng)).swapaxes(0, 1)[1:]
