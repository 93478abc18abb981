"""An autoregression of the uncertain powers, and a Markov chain of prices, placed on one window."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints, categories, stratified_uniforms
from derscen.data.scenarios import Measured
from derscen.forecast.window_forecast import NO_MARGINS, Margins, WindowForecast, nearest_known
from derscen.sddp.problem import Outcomes

SETTLING_PERIODS = 200  # after which an autoregression has forgotten where it began


@dataclass(frozen=True, eq=False)
class PowerProcess:
    """The state is every series' power in this period, then in the one before, and so on."""

    outcomes: tuple[Outcomes, ...]  # what leads into each period; nothing leads into the first
    capacities_kw: Floats  # infinite for demand
    lags: int

    @property
    def series_count(self) -> int:
        return len(self.capacities_kw)

    def clip(self, powers_kw: Floats) -> Floats:
        return np.clip(powers_kw, 0, self.capacities_kw)

    def sample(self, states: Floats, rng: np.random.Generator) -> Floats:
        """Unclipped powers by path, period and series, from each path's state in period 1."""
        powers_kw = np.empty((len(states), len(self.outcomes), self.series_count))
        for period, outcomes in enumerate(self.outcomes):
            states = outcomes.apply(
                states, categories(outcomes.probabilities, stratified_uniforms(len(states), rng))
            )
            powers_kw[:, period] = states[:, : self.series_count]
        return powers_kw

    def mean_forecast(self, period: int, states: Floats) -> Floats:
        """The expected powers from `period` on, clipped, by path, period and series."""
        powers_kw = [states[:, : self.series_count]]
        for outcomes in self.outcomes[period + 1 :]:
            states = outcomes.apply_mean(states)
            powers_kw.append(states[:, : self.series_count])
        return self.clip(np.stack(powers_kw, axis=1))

    def forecast_errors_kw(self, period: int) -> Floats:
        """The standard error that the shifts give `mean_forecast`, by period and series."""
        size = self.series_count * self.lags
        covariances = [np.zeros((size, size))]
        for outcomes in self.outcomes[period + 1 :]:
            carry = outcomes.apply_mean(np.eye(size)) - outcomes.apply_mean(np.zeros((1, size)))
            noise = outcomes.shifts - outcomes.probabilities @ outcomes.shifts
            covariances.append(carry.T @ covariances[-1] @ carry + (noise.T * outcomes.probabilities) @ noise)
        return np.sqrt([np.diag(each)[: self.series_count].clip(0) for each in covariances])


@dataclass(frozen=True, eq=False)
class PriceChain:
    """A Markov chain of offsets to the grid's prices. With certain prices it has one state, of zero."""

    offsets: Floats  # period, state
    transition: Floats
    initial_state: int

    def nearest_states(self, offsets: Floats, period: int | slice = slice(None)) -> Ints:
        return np.abs(offsets[..., None] - self.offsets[period]).argmin(axis=-1)

    def chances(self, period: int) -> Floats:
        """The chance of each state, by period from `period` on, state in `period`, and state then."""
        steps = [np.eye(len(self.transition))]
        for _ in self.offsets[period + 1 :]:
            steps.append(steps[-1] @ self.transition)
        return np.array(steps)

    def mean_forecast(self, period: int) -> Floats:
        """The expected offsets from `period` on, a row for each state in `period`."""
        return np.einsum("tij,tj->it", self.chances(period), self.offsets[period:])

    def sample(self, count: int, rng: np.random.Generator) -> Ints:
        """States by path and period."""
        states = np.full((count, len(self.offsets)), self.initial_state)
        for period in range(1, len(self.offsets)):
            states[:, period] = categories(
                self.transition[states[:, period - 1]], stratified_uniforms(count, rng)
            )
        return states


@dataclass(frozen=True, eq=False)
class ProcessForecast(WindowForecast):
    """An autoregression of the powers and an independent chain of prices, as in the paper's study."""

    powers: PowerProcess
    prices: PriceChain

    @property
    def lags(self) -> int:
        return self.powers.lags

    @property
    def capacities_kw(self) -> Floats:
        return self.powers.capacities_kw

    @property
    def process(self) -> PowerProcess:
        return self.powers

    @property
    def price_offsets(self) -> Floats:
        return self.prices.offsets

    def transition(self, period: int) -> Floats:
        return self.prices.transition if period else np.eye(self.price_count)[[self.prices.initial_state]]

    def estimated_kw(self, last: int, recent_kw: Floats) -> Floats:
        """A power with no known value is taken at its long-run mean for that period."""
        outcomes, state = self.powers.outcomes, np.zeros((1, self.powers.series_count * self.lags))
        rounds = -(-SETTLING_PERIODS // len(outcomes))
        for each in outcomes[1:] * rounds + outcomes[1 : last + 1]:
            state = each.apply_mean(state)
        return nearest_known(recent_kw, self.powers.clip(state[0, : self.powers.series_count]))

    def expected(
        self, period: int, measured: Measured, margins: Margins = NO_MARGINS
    ) -> tuple[Floats, Floats]:
        powers, prices, states = self.powers, self.prices, measured.price_states
        powers_kw = powers.mean_forecast(period, as_states(measured.recent_kw))
        if margins.margin or margins.flat_margin:
            unsafe = np.where(np.isfinite(powers.capacities_kw), -1, 1)
            powers_kw[:, 1:] += unsafe * margins.of_errors(powers.forecast_errors_kw(period)[1:])
        by_state = prices.mean_forecast(period)
        offsets = by_state[
            prices.nearest_states(measured.price_offsets, period) if states is None else states
        ]
        offsets += margins.price_doubt * (by_state[prices.initial_state] - offsets)
        offsets[:, 0] = measured.price_offsets
        return powers.clip(powers_kw), offsets


def as_states(windows_kw: Floats) -> Floats:
    """Windows of powers (path, period from the oldest, series) as states, which begin with the newest."""
    return windows_kw[:, ::-1].reshape(len(windows_kw), windows_kw.shape[1] * windows_kw.shape[2])
