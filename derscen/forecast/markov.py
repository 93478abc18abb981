"""What the models fitted for continuous operation say about one planning window."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.data.scenarios import Measured
from derscen.forecast.dynamics import OUTCOME_CHANCES, Dynamics, LeadRegressions, between, load_weights
from derscen.forecast.linear import Levels, LinearModel
from derscen.forecast.process import PowerProcess
from derscen.forecast.window_forecast import (
    NO_MARGINS,
    Margins,
    WindowForecast,
    interpolation_weights,
    nearest_known,
)

HIGH_LOAD = 1.5  # in standard errors: the mean of the highest sixth of outcomes
NOISE_SHARE = 0.05  # of the net load's variance: with less inside the levels, each has one outcome


@dataclass(frozen=True, eq=False)
class MarkovForecast(WindowForecast):
    """A baseline forecast of each series, and a Markov chain of the errors around it."""

    centres: Floats  # by period from `lags - 1` before the window, and power
    spreads: Floats
    ceilings_kw: Floats  # the same: the most that each power is expected to reach
    scales_kw: Floats  # the same: the net load that a unit of each power's residual adds
    in_roots: Flags
    limits_kw: Floats
    price_centres: Floats  # by period of the window
    price_spreads: Floats
    forecast_shares: Floats  # how far each period of the window rests on an outside forecast
    usual: Dynamics
    under_forecast: Dynamics
    autoregression: LinearModel | None  # of the powers, in place of levels of net load

    def __len__(self) -> int:
        return len(self.forecast_shares)

    @property
    def lags(self) -> int:
        return len(self.centres) - len(self) + 1

    @property
    def capacities_kw(self) -> Floats:
        return self.limits_kw

    @cached_property
    def is_price_uncertain(self) -> bool:
        return bool(self.price_spreads.any())

    @property
    def is_uncertain(self) -> bool:
        return self.is_price_uncertain or bool(self.spreads.any())

    def during(self, first: int, stop: int) -> "MarkovForecast":
        own, lagged = slice(first, stop), slice(first, stop + self.lags - 1)
        return replace(
            self,
            **{
                name: getattr(self, name)[lagged]
                for name in ("centres", "spreads", "ceilings_kw", "scales_kw")
            },
            **{
                name: getattr(self, name)[own]
                for name in ("price_centres", "price_spreads", "forecast_shares")
            },
        )

    def expected(
        self, period: int, measured: Measured, margins: Margins = NO_MARGINS
    ) -> tuple[Floats, Floats]:
        return self.expected_from(np.full(len(measured.recent_kw), period), measured, margins)

    def expected_from(self, periods: Ints, measured: Measured, margins: Margins) -> tuple[Floats, Floats]:
        """As `expected`, with each row measured in its own period. Leads past the end mean nothing."""
        leads = slice(1, len(self) - periods.min())
        later = np.minimum(periods[:, None] + np.arange(1, leads.stop), len(self) - 1)
        powers_kw = np.empty((len(periods), leads.stop, len(self.limits_kw)))
        offsets = np.zeros(powers_kw.shape[:2])
        powers_kw[:, 0], offsets[:, 0] = measured.powers_kw, measured.price_offsets
        if len(self.limits_kw):
            powers, lagged = self._at(periods, "powers"), later + self.lags - 1
            errors, spreads = powers.errors[:, leads], self.spreads[lagged]
            means = powers.means(self._residuals(periods, measured.recent_kw, powers), leads)
            if margins.margin or margins.flat_margin:
                means += np.sign(self.scales_kw[lagged]) * margins.of_errors(errors)
            powers_kw[:, 1:] = np.minimum(
                self._in_kw(self.centres[lagged] + spreads * means, (spreads * errors) ** 2),
                np.maximum(self.ceilings_kw[lagged], powers_kw[:, :1]),
            )
        if self.is_price_uncertain:
            residuals = (measured.price_offsets - self.price_centres[periods]) / self.price_spreads[periods]
            price = self._at(periods, "price")
            means = price.means(price.clipped(residuals[:, None, None]), leads)[:, :, 0]
            means *= 1 - margins.price_doubt
            offsets[:, 1:] = self.price_centres[later] + self.price_spreads[later] * means
        return powers_kw, offsets

    def next_kw(self, periods: Ints, finished_kw: Floats, *, is_high: bool = False) -> Floats:
        """Each period's powers, as forecast from the finished periods: their means, or a high load."""
        powers, lagged = self._at(periods, "powers"), periods + self.lags - 1
        errors, spreads = powers.errors[:, 1], self.spreads[lagged]
        means = powers.means(self._residuals(periods - 1, finished_kw, powers), slice(1, 2))[:, 0]
        if is_high:
            shares = self.scales_kw[lagged] * errors / np.maximum(self.spreads_kw(periods), 1e-300)[:, None]
            means = means + HIGH_LOAD * shares * errors
        return np.minimum(
            self._in_kw(self.centres[lagged] + spreads * means, (spreads * errors) ** 2),
            np.maximum(self.ceilings_kw[lagged], finished_kw[:, -1]),
        )

    def spreads_kw(self, periods: Ints) -> Floats:
        errors_kw = self.scales_kw[periods + self.lags - 1] * self._at(periods, "powers").errors[:, 1]
        return np.linalg.norm(errors_kw, axis=1)

    def estimated_kw(self, last: int, recent_kw: Floats) -> Floats:
        """A missing value keeps the error of the nearest known one, and with none it is the baseline's."""
        rows = slice(last + self.lags - len(recent_kw), last + self.lags)
        centres, spreads, powers = self.centres[rows], self.spreads[rows], self.usual.powers
        values = np.where(self.in_roots, np.sqrt(np.maximum(recent_kw, 0)), recent_kw)
        residuals = nearest_known((values - centres) / np.where(spreads > 0, spreads, np.inf), 0.0)
        estimates_kw = self._in_kw(centres + spreads * powers.clipped(residuals), np.zeros(1))
        return np.where(np.isnan(recent_kw), estimates_kw, recent_kw)

    @property
    def usual_highest_kw(self) -> Floats:
        ceilings_kw = np.where(np.isfinite(self.ceilings_kw), self.ceilings_kw, 0)
        return np.maximum(ceilings_kw, self._in_kw(self.centres, np.zeros(1))).max(axis=0)

    def price_moments(self) -> tuple[Floats, Floats]:
        usual, other = self.usual.price.errors[-1, 0], self.under_forecast.price.errors[-1, 0]
        return self.price_centres, self.price_spreads * (usual + self.forecast_shares * (other - usual))

    def load_weights(self, period: int | Ints, measured: Measured) -> Floats:
        if len(self.usual.load_levels) == 1:
            return super().load_weights(period, measured)
        periods = np.broadcast_to(period, len(measured.recent_kw))
        powers = self._at(periods, "powers") if self.has_outside_forecast else self.usual.powers
        residuals = self._residuals(periods, measured.recent_kw, powers)
        index = (self._at(periods, "index_terms") * residuals).sum(axis=1)
        return interpolation_weights(
            np.vecdot(index, self._load_weights[periods]), self._at(periods, "load_levels")
        )

    @property
    def transitions(self) -> Floats:
        """The chance of each node, by period and node of the period before."""
        if self.usual is self.under_forecast:  # one matrix serves every period
            return np.broadcast_to(self.usual.transition, (len(self), *self.usual.transition.shape))
        return self._by_period("transition")

    def transition(self, period: int) -> Floats:
        chances = self.usual.transition
        if self.forecast_shares[period]:
            (chances,) = self._at(np.array([period]), "transition")
        # As the window begins, the measured values may point to any node.
        return chances if period else np.full((1, len(chances)), 1 / len(chances))

    @cached_property
    def price_offsets(self) -> Floats:
        levels = self._by_period("price_levels")
        return self.price_centres[:, None] + self.price_spreads[:, None] * levels

    @cached_property
    def outcome_chances(self) -> Floats:
        """The chances of the outcomes within a level of net load."""
        outcomes = np.vstack([self.usual.load_outcomes, self.under_forecast.load_outcomes])
        noise = (outcomes - outcomes @ OUTCOME_CHANCES[:, None]) ** 2 @ OUTCOME_CHANCES
        return OUTCOME_CHANCES if np.median(noise) > NOISE_SHARE else np.ones(1)

    @cached_property
    def powers_kw(self) -> Floats:
        """Each power's mean given the net load, by period, level of net load, outcome and power."""
        load = self._by_period("load_outcomes")
        if len(self.outcome_chances) == 1:
            load = load @ OUTCOME_CHANCES[:, None]
        loadings = np.einsum("tij,tj->ti", self._covariances, self._load_weights)
        unexplained = np.maximum(np.einsum("tii->ti", self._covariances) - loadings**2, 0)[:, None, None]
        centres, spreads, ceilings_kw = (
            terms[self.lags - 1 :, None, None] for terms in (self.centres, self.spreads, self.ceilings_kw)
        )
        values = centres + spreads * loadings[:, None, None] * load[..., None]
        return np.minimum(self._in_kw(values, spreads**2 * unexplained), ceilings_kw)

    @cached_property
    def process(self) -> PowerProcess | None:
        if self.autoregression is None:
            return None
        periods = slice(self.lags - self.autoregression.lags, None)
        return self.autoregression.process(
            Levels(self.centres[periods], self.spreads[periods]), self.limits_kw
        )

    def _at(self, periods: Ints, name: str) -> Any:
        """A field of the dynamics, by period. As an outside forecast fades, they give way to the usual ones.

        The blends are not kept: with a set for each period of each window, they would outweigh all else.
        """
        other = self.under_forecast if self.has_outside_forecast else self.usual
        return between(getattr(self.usual, name), getattr(other, name), self.forecast_shares[periods])

    @cached_property
    def has_outside_forecast(self) -> bool:
        return bool(self.forecast_shares.any())

    def _by_period(self, name: str) -> Floats:
        return self._at(np.arange(len(self)), name)

    @cached_property
    def _covariances(self) -> Floats:
        return self._by_period("covariance")

    @cached_property
    def _load_weights(self) -> Floats:
        return load_weights(self.scales_kw[self.lags - 1 :], self._covariances)

    def _residuals(self, periods: Ints, recent_kw: Floats, powers: LeadRegressions) -> Floats:
        """By path, lag and power: the latest two residuals, with the latest first."""
        lagged, recent_kw = periods[:, None] + self.lags + np.arange(-2, 0), recent_kw[:, -2:]
        values = np.where(self.in_roots, np.sqrt(np.maximum(recent_kw, 0)), recent_kw)
        spreads = np.where(self.spreads[lagged] > 0, self.spreads[lagged], np.inf)
        return powers.clipped((values - self.centres[lagged]) / spreads)[:, ::-1]

    def _in_kw(self, values: Floats, variances: Floats) -> Floats:
        return np.clip(
            np.where(self.in_roots, np.maximum(values, 0) ** 2 + variances, values), 0, self.limits_kw
        )
