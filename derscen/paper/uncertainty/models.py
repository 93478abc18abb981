"""All of a study's uncertainty models, and what they say about a horizon that starts at a given time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from derscen.arrays import Flags, Floats, Ints
from derscen.assets.uncertain import UncertainSeries
from derscen.config import Horizon
from derscen.data.loading import times_around
from derscen.data.scenarios import Scenarios
from derscen.forecast.linear import Levels, LinearModel
from derscen.forecast.process import PowerProcess, PriceChain, ProcessForecast, as_states
from derscen.paper.uncertainty.arima import Arima
from derscen.paper.uncertainty.daily import DailyShape, levels_at
from derscen.paper.uncertainty.price import PriceModel

# Without `horizon.start`, time-of-day profiles begin at midnight UTC, by winter clocks.
DEFAULT_START = pd.Timestamp("2001-01-01", tz="UTC")


@dataclass(frozen=True, eq=False)
class StudyModels:
    quantities: tuple[UncertainSeries, ...]
    shapes: tuple[DailyShape, ...]
    history_kw: pd.DataFrame  # a column for each quantity; no rows for a given model with no history
    policy: LinearModel
    forecast: LinearModel  # whose mean the deterministic planner follows
    reference: Arima | LinearModel | None  # what validation takes as the truth; None: the policy model
    price: PriceModel

    @property
    def capacities_kw(self) -> Floats:
        return np.array([quantity.capacity_kw for quantity in self.quantities], dtype=float)

    @property
    def is_wind(self) -> Flags:
        return np.array([quantity.pattern.is_windy for quantity in self.quantities], dtype=bool)

    @property
    def peak_demand_kw(self) -> float:
        return max(
            (self.history_kw[q.name].max() for q in self.quantities if not q.pattern.is_supply), default=0.0
        )

    @property
    def follows_the_clock(self) -> bool:
        return any(len(shape.means) > 1 for shape in (*self.shapes, self.price.shape))


@dataclass(frozen=True, eq=False)
class HorizonModels:
    """The models, placed on one horizon."""

    models: StudyModels
    horizon: Horizon
    first: pd.Timestamp

    @classmethod
    def of(cls, models: StudyModels, horizon: Horizon) -> "HorizonModels":
        return cls(
            models, horizon, DEFAULT_START if horizon.start_utc is None else pd.Timestamp(horizon.start_utc)
        )

    def times(self, before: int = 0) -> pd.DatetimeIndex:
        return times_around(self.first, self.horizon.step_hours, before, self.horizon.periods)

    def levels(self, before: int = 0) -> Levels:
        return levels_at(self.models.shapes, self.times(before))

    def process(self, model: LinearModel) -> PowerProcess:
        return model.process(self.levels(model.lags - 1), self.models.capacities_kw)

    def point_forecast(self) -> ProcessForecast:
        """What the planners that follow one forecast are told."""
        return ProcessForecast(self.process(self.models.forecast), self.prices)

    @property
    def prices(self) -> PriceChain:
        return self.models.price.chain(self.times())

    def start_window_kw(self, share: float, lags: int) -> Floats:
        """The `lags` periods up to the first. Wind stands at the start level, the rest at its profile."""
        wind_kw = share * np.where(self.models.is_wind, self.models.capacities_kw, 0)
        return np.where(self.models.is_wind, wind_kw, self.levels(lags - 1).means[:lags])

    def history_windows_kw(self, length: int, period: int, ends_at: int) -> Floats:
        """Stretches of history with no gap, whose step `ends_at` is at the time of day of `period`."""
        models, history = self.models, self.models.history_kw
        if len(history) < length:
            return np.zeros((0, length, len(models.quantities)))
        windows = sliding_window_view(history.to_numpy(), length, axis=0).swapaxes(1, 2)
        is_usable = ~np.isnan(windows).any(axis=(1, 2))
        shape = models.shapes[0]
        is_timely = (shape.slots(history.index) == shape.slots(self.times())[period])[ends_at:][
            : len(windows)
        ]
        return windows[is_usable & is_timely if (is_usable & is_timely).any() else is_usable]

    def sample_reference_kw(self, firsts_kw: Floats, rng: np.random.Generator) -> Floats:
        """Clipped reference paths, by path, period and series, from each path's powers in period 1."""
        reference = self.models.reference or self.models.policy
        if isinstance(reference, Arima):
            paths_kw = reference.sample(firsts_kw[:, 0], self.horizon.periods, rng)[:, :, None]
            return np.clip(paths_kw, 0, self.models.capacities_kw)
        windows_kw = np.repeat(firsts_kw[:, None], reference.lags, axis=1)
        if self.models.reference is not None:
            # The hidden past is one from the history, moved so that it ends at the start.
            pasts_kw = rng.choice(
                self.history_windows_kw(reference.lags, 0, reference.lags - 1), len(firsts_kw)
            )
            windows_kw += pasts_kw - pasts_kw[:, -1:]
        process = self.process(reference)
        return process.clip(process.sample(as_states(windows_kw), rng))

    def reference_scenarios(self, share: float, count: int, rng: np.random.Generator) -> Scenarios:
        firsts_kw = np.tile(self.start_window_kw(share, 1), (count, 1))
        return self.scenarios(share, self.sample_reference_kw(firsts_kw, rng), self.prices.sample(count, rng))

    def policy_scenarios(self, share: float, count: int, rng: np.random.Generator) -> Scenarios:
        """Paths of the policy's own model, unclipped, as training sees them."""
        policy = self.models.policy
        states = np.tile(as_states(self.start_window_kw(share, policy.lags)[None]), (count, 1))
        return self.scenarios(share, self.process(policy).sample(states, rng), self.prices.sample(count, rng))

    def scenarios(self, share: float, powers_kw: Floats, price_states: Ints) -> Scenarios:
        past_kw = np.tile(self.start_window_kw(share, self.models.policy.lags)[:-1], (len(powers_kw), 1, 1))
        offsets = self.prices.offsets[np.arange(self.horizon.periods), price_states]
        return Scenarios(powers_kw, past_kw, offsets, price_states)
