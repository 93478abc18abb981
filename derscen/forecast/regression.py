"""Fit autoregressions to deviations, and choose their outcomes."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from derscen.arrays import Flags, Floats, Ints, with_ones
from derscen.errors import InputError
from derscen.forecast.linear import LinearModel
from derscen.forecast.process import as_states

MIN_ROWS_PER_TERM = 3


@dataclass(frozen=True, eq=False)
class Regression:
    """A row for each step that has all its lags. A target is NaN at night, when it is not modelled."""

    regressors: Floats  # the lagged deviations, newest first, then a 1
    targets: Floats
    lags: int

    @classmethod
    def of(cls, deviations: Floats, is_modelled: Flags, lags: int) -> "Regression":
        """From deviations by path, period and series. Steps that touch a gap are left out."""
        count = deviations.shape[2]
        if deviations.shape[1] <= lags:
            raise _too_short(lags, 0)
        windows = (
            sliding_window_view(deviations, lags + 1, axis=1).swapaxes(2, 3).reshape(-1, lags + 1, count)
        )
        is_modelled = np.broadcast_to(is_modelled, deviations.shape)[:, lags:].reshape(-1, count)
        is_whole = ~np.isnan(windows).any(axis=(1, 2))
        windows, is_modelled = windows[is_whole], is_modelled[is_whole]
        usable = int(is_modelled.all(axis=1).sum())
        if usable < MIN_ROWS_PER_TERM * (lags * count + 1):
            raise _too_short(lags, usable)
        return cls(with_ones(as_states(windows[:, :-1])), np.where(is_modelled, windows[:, -1], np.nan), lags)

    def rows_of(self, series: int) -> tuple[Floats, Floats]:
        is_modelled = ~np.isnan(self.targets[:, series])
        return self.regressors[is_modelled], self.targets[is_modelled, series]

    def least_squares(self) -> tuple[Floats, Floats]:
        """Each series' terms (a row of slopes, then the intercept), and the residuals."""
        terms = np.array(
            [np.linalg.lstsq(*self.rows_of(series))[0] for series in range(self.targets.shape[1])]
        )
        return terms, self.targets - self.regressors @ terms.T

    def model(self, terms: Floats, noise_kw: Floats) -> LinearModel:
        """Equally likely outcomes, from terms by outcome (or one for all) and series."""
        count = self.targets.shape[1]
        coefficients = terms[:, :, :-1].reshape(len(terms), count, self.lags, count)
        return LinearModel(
            coefficients, terms[:, :, -1] + noise_kw, np.full(len(noise_kw), 1 / len(noise_kw))
        )


def fit_additive(regression: Regression, outcome_count: int, rng: np.random.Generator) -> LinearModel:
    """Equation (24) with an intercept, for one series or several."""
    terms, residuals = regression.least_squares()
    return regression.model(terms[None], representative_noise(residuals, outcome_count, rng))


def fit_resampling(regression: Regression) -> LinearModel:
    """The same, with every whole row of residuals as an outcome."""
    terms, residuals = regression.least_squares()
    noise_kw = _whole_rows(residuals)
    return regression.model(terms[None], noise_kw - noise_kw.mean(axis=0))


def fit_quantiles(
    regression: Regression, outcome_count: int, rng: np.random.Generator
) -> tuple[LinearModel, int]:
    """One regression for each quantile level, as an outcome. Also says how many did not converge.

    With several series, the levels are paired in the rank order of the joint residuals.
    """
    from statsmodels.regression.quantile_regression import QuantReg
    from statsmodels.tools.sm_exceptions import ConvergenceWarning, IterationLimitWarning

    noise_kw = representative_noise(regression.least_squares()[1], outcome_count, rng)
    levels = (_ranks(noise_kw) + 0.5) / outcome_count
    terms = np.empty((*levels.shape, regression.regressors.shape[1]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for series in range(levels.shape[1]):
            regressors, targets = regression.rows_of(series)
            # Its tolerances are absolute, so it is given numbers of about one.
            units = np.append(np.maximum(regressors[:, :-1].std(axis=0), 1e-12), 1.0)
            fitter = QuantReg(targets / targets.std(), regressors / units)
            for outcome, level in enumerate(levels[:, series]):
                fitted = fitter.fit(level, p_tol=1e-5, max_iter=2000).params
                terms[outcome, series] = fitted * targets.std() / units
    failures = sum(issubclass(w.category, ConvergenceWarning | IterationLimitWarning) for w in caught)
    return regression.model(terms, np.zeros_like(levels)), failures


def representative_noise(residuals: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` equally likely outcomes that keep the residuals' means.

    One series gets the means of equal-probability strata. For several, the strata are paired as in a
    sample of the residuals, and then given the residuals' standard deviations and correlations exactly.
    """
    strata = np.column_stack([_stratum_means(column[~np.isnan(column)], count) for column in residuals.T])
    if residuals.shape[1] == 1:
        return strata
    whole = _whole_rows(residuals)
    sample = whole[rng.choice(len(whole), count, replace=count > len(whole))]
    paired = np.take_along_axis(strata, _ranks(sample), axis=0)
    white = _standardised(paired) @ _correlation_power(paired, -0.5)
    noise = white @ _correlation_power(whole, 0.5) * np.nanstd(residuals, axis=0) + np.nanmean(
        residuals, axis=0
    )
    return noise[np.argsort(noise.sum(axis=1))]  # neighbours then tend to share an optimal basis


def _stratum_means(values: Floats, count: int) -> Floats:
    running_total = np.append(0, np.cumsum(np.sort(values)))
    at_edges = np.interp(np.linspace(0, len(values), count + 1), np.arange(len(values) + 1), running_total)
    return np.diff(at_edges) * count / len(values)


def _standardised(samples: Floats) -> Floats:
    return (samples - samples.mean(axis=0)) / np.maximum(samples.std(axis=0), 1e-12)


def _correlation_power(samples: Floats, exponent: float) -> Floats:
    """The correlation matrix to a power. Directions without variance (twin sites) stay at zero."""
    standard = _standardised(samples)
    sizes, directions = np.linalg.eigh(standard.T @ standard / len(samples))
    kept = sizes > 1e-10
    return (directions[:, kept] * sizes[kept] ** exponent) @ directions[:, kept].T


def _ranks(samples: Floats) -> Ints:
    return samples.argsort(axis=0, kind="stable").argsort(axis=0)


def _whole_rows(residuals: Floats) -> Floats:
    return residuals[~np.isnan(residuals).any(axis=1)]


def _too_short(lags: int, usable: int) -> InputError:
    return InputError(
        f"Only {usable} steps of history have every uncertain series and {lags} earlier values, too few to "
        "fit. Widen each history's `start` and `end` so that they overlap, or lower the model's `order`."
    )
