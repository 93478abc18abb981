"""What the fitted models say about one planning window.

Values are by series: the uncertain powers in kW, and then the offset of the market price. `recent` holds
those of the latest `lags` periods, oldest first, up to and with the period in question.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from derscen.arrays import Flags, Floats, with_ones
from derscen.forecast.dynamics import OUTCOME_CHANCES, Dynamics, load_weights
from derscen.forecast.linear import Levels, LinearModel
from derscen.forecast.process import PowerProcess

LEAST_WEIGHT = 1e-6
NOISE_SHARE = 0.05  # of the net load's variance: with less inside the levels, each has one outcome


@dataclass(frozen=True, eq=False)
class Outlook:
    lags: int
    centres: Floats  # by period from `lags - 1` before the window, and series
    spreads: Floats
    scales_kw: Floats  # the same periods, by power: the net load that a unit of its residual adds
    forecast_shares: Floats  # by period of the window
    in_roots: Flags
    capacities_kw: Floats  # infinite for demand
    usual: Dynamics
    under_forecast: Dynamics
    autoregression: LinearModel | None  # of the powers, in place of levels of net load

    def __len__(self) -> int:
        return len(self.forecast_shares)

    @property
    def price_count(self) -> int:
        return len(self.usual.price_levels)

    def expected(self, period: int, recent: Floats, margin: float = 0.0, price_doubt: float = 0.0) -> Floats:
        """The mean values from `period` on, with each power moved `margin` errors to the unsafe side.

        With `price_doubt`, the price returns that share of the way to its course at once.
        """
        leads, later = slice(1, len(self) - period), slice(period + self.lags, None)
        regressors = with_ones(self._latest_two(period, recent).T)
        means = (self._at("lead_terms", period)[leads] * regressors).sum(axis=2)
        errors = self._at("lead_errors", period)[leads]
        means[:, :-1] += margin * np.sign(self.scales_kw[later]) * errors[:, :-1]
        means[:, -1] *= 1 - price_doubt
        values = self.centres[later] + self.spreads[later] * means
        return np.vstack([recent[-1], self._untransformed(values, (self.spreads[later] * errors) ** 2)])

    def price_errors(self) -> Floats:
        """The standard deviation of each period's price, far ahead."""
        return self.spreads[self.lags - 1 :, -1] * self._by_period("lead_errors")[:, -1, -1]

    def node_weights(self, period: int, recent: Floats) -> Floats:
        """The mix of neighbouring nodes that stands for the measured values."""
        return np.outer(
            self.load_level_weights(period, recent), self.price_level_weights(period, recent)
        ).ravel()

    def load_level_weights(self, period: int, recent: Floats) -> Floats:
        terms = self._at("index_terms", period) * self._latest_two(period, recent)[:, :-1]
        return _between(terms.sum(axis=0) @ self._load_weights[period], self._at("load_levels", period))

    def price_level_weights(self, period: int, recent: Floats) -> Floats:
        return _between(recent[-1, -1], self.price_offsets[period])

    def transition(self, period: int) -> Floats:
        """From the nodes of the period before."""
        return self._at("transition", period)

    @cached_property
    def price_offsets(self) -> Floats:
        """By period and level of price."""
        now = slice(self.lags - 1, None)
        return self.centres[now, -1:] + self.spreads[now, -1:] * self._by_period("price_levels")

    @cached_property
    def outcome_chances(self) -> Floats:
        outcomes = np.vstack([self.usual.load_outcomes, self.under_forecast.load_outcomes])
        noise = (outcomes - outcomes @ OUTCOME_CHANCES[:, None]) ** 2 @ OUTCOME_CHANCES
        return OUTCOME_CHANCES if np.median(noise) > NOISE_SHARE else np.ones(1)

    @cached_property
    def powers_kw(self) -> Floats:
        """By period, level of net load, outcome and power: each power's mean, given the net load."""
        load, covariance = self._by_period("load_outcomes"), self._by_period("covariance")
        if len(self.outcome_chances) == 1:
            load = load @ OUTCOME_CHANCES[:, None]
        loadings = np.einsum("tij,tj->ti", covariance, self._load_weights)
        unexplained = np.maximum(np.einsum("tii->ti", covariance) - loadings**2, 0)
        residuals, variances = (
            np.pad(terms, [(0, 0), (0, 1)])[:, None, None] for terms in (loadings, unexplained)
        )
        centres, spreads = (terms[self.lags - 1 :, None, None] for terms in (self.centres, self.spreads))
        return self._untransformed(centres + spreads * residuals * load[..., None], spreads**2 * variances)[
            ..., :-1
        ]

    @cached_property
    def process(self) -> PowerProcess | None:
        """The autoregression over this window, if the powers follow one."""
        if self.autoregression is None:
            return None
        periods = slice(self.lags - self.autoregression.lags, None)
        levels = Levels(self.centres[periods, :-1], self.spreads[periods, :-1])
        return self.autoregression.process(levels, self.capacities_kw)

    @cached_property
    def _load_weights(self) -> Floats:
        scales_kw = self.scales_kw[self.lags - 1 :]
        return np.array(
            [load_weights(scales, self._at("covariance", at)) for at, scales in enumerate(scales_kw)]
        )

    def _latest_two(self, period: int, recent: Floats) -> Floats:
        """Residuals, the latest first."""
        periods = slice(period + self.lags - 2, period + self.lags)
        values = np.where(self.in_roots, np.sqrt(np.maximum(recent[-2:], 0)), recent[-2:])
        spreads = np.where(self.spreads[periods] > 0, self.spreads[periods], np.inf)
        return np.clip((values - self.centres[periods]) / spreads, *self._at("residual_range", period))[::-1]

    def _untransformed(self, values: Floats, variances: Floats) -> Floats:
        values = np.where(self.in_roots, np.maximum(values, 0) ** 2 + variances, values)
        values[..., :-1] = np.clip(values[..., :-1], 0, self.capacities_kw)
        return values

    def _at(self, field: str, period: int) -> Floats:
        """As a forecast fades, its dynamics give way to the usual ones."""
        share, usual, forecast = self.forecast_shares[period], *self._both(field)
        return (
            usual
            if share == 0 or usual is forecast
            else forecast
            if share == 1
            else usual + share * (forecast - usual)
        )

    def _by_period(self, field: str) -> Floats:
        usual, forecast = self._both(field)
        return usual + np.multiply.outer(self.forecast_shares, forecast - usual)

    def _both(self, field: str) -> tuple[Floats, Floats]:
        return getattr(self.usual, field), getattr(self.under_forecast, field)


def _between(value: float, levels: Floats) -> Floats:
    """Weights on the two levels around a value, or on the nearer end."""
    place = np.interp(value, levels, np.arange(len(levels)))
    weights = np.maximum(0, 1 - np.abs(place - np.arange(len(levels))))
    weights[weights < LEAST_WEIGHT] = 0
    return weights / weights.sum()
