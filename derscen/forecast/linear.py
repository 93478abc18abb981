"""The one form of every policy model: each outcome is an affine function of the latest deviations."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.config import GivenModel
from derscen.forecast.process import PowerProcess
from derscen.sddp.problem import Outcomes


@dataclass(frozen=True, eq=False)
class Levels:
    """Several series' daily shapes at given times. Each array is by time and series."""

    means: Floats
    spreads: Floats

    @property
    def inverse_spreads(self) -> Floats:
        """Zero at night, when there is no deviation to see."""
        return np.divide(1, self.spreads, out=np.zeros_like(self.spreads), where=self.spreads > 0)

    def deviations(self, powers_kw: Floats) -> Floats:
        return (powers_kw - self.means) * self.inverse_spreads


@dataclass(frozen=True, eq=False)
class LinearModel:
    """AR(n), VAR(n) and quantile AR(n). Only the last has different coefficients in each outcome."""

    coefficients: Floats  # outcome (or one for all), series, lag from 1, lagged series
    intercepts_kw: Floats  # outcome, series; the noise is part of these
    probabilities: Floats

    @classmethod
    def given(cls, spec: GivenModel) -> "LinearModel":
        noise_kw = np.array(spec.noise_kw, dtype=float)
        chances = np.array(spec.probabilities or np.ones(len(noise_kw)), dtype=float)
        coefficients = np.array(spec.coefficients, dtype=float).reshape(1, 1, -1, 1)
        return cls(coefficients, spec.intercept_kw + noise_kw[:, None], chances / chances.sum())

    @classmethod
    def of_nothing(cls) -> "LinearModel":
        return cls(np.zeros((1, 0, 1, 0)), np.zeros((1, 0)), np.ones(1))

    @property
    def lags(self) -> int:
        return self.coefficients.shape[2]

    def process(self, levels: Levels, capacities_kw: Floats) -> PowerProcess:
        """The model in kW. `levels` runs from `lags - 1` periods before the horizon to its end."""
        lags, count = self.lags, len(capacities_kw)
        size, outcome_count = lags * count, len(self.probabilities)
        flat = self.coefficients.reshape(len(self.coefficients), count, size)
        inverse_spreads = levels.inverse_spreads
        outcomes = [Outcomes.unchanged(size)]
        for now in range(lags, len(levels.means)):
            lagged = np.arange(now - 1, now - lags - 1, -1)
            newest = levels.spreads[now, :, None] * flat * inverse_spreads[lagged].ravel()
            matrices = np.tile(np.eye(size, k=-count), (len(flat), 1, 1))  # each lag grows one older
            matrices[:, :count] = newest
            shifts = np.zeros((outcome_count, size))
            shifts[:, :count] = levels.means[now] + levels.spreads[now] * self.intercepts_kw
            shifts[:, :count] -= newest @ levels.means[lagged].ravel()
            outcomes.append(Outcomes(matrices, shifts, self.probabilities))
        return PowerProcess(tuple(outcomes), capacities_kw, lags)
