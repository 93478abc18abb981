"""How the forecast errors of all uncertain series move on together.

A residual is a series' error in units of its spread. Nodes pair a level of net load with a level of price, so
that the Markov chain can tie the two.
"""

from dataclasses import dataclass, fields, is_dataclass
from typing import Any

import numpy as np

from derscen.arrays import Flags, Floats, Ints, with_ones
from derscen.forecast.chain import UNKNOWN, fit_transition, levels_of, small_steps

OUTCOME_CHANCES = np.array([1 / 6, 2 / 3, 1 / 6])  # of the net load within a level
RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class LeadRegressions:
    """The mean of each later residual, from the latest ones.

    There is one regression for each lead, which keeps a long memory that an iterated model would lose.
    """

    slopes: Floats  # by lead from 0, lag from the latest, and series
    intercepts: Floats  # by lead and series
    errors: Floats  # the same: standard deviations
    lowest: Floats  # by series, the extremes seen. Residuals beyond them predict no more than they do
    highest: Floats

    @classmethod
    def fit(cls, residuals: Floats, is_lit: Flags | bool, lags: int, leads: int) -> "LeadRegressions":
        seen, count = np.where(is_lit, residuals, np.nan), residuals.shape[1]
        # A roof may have given nothing at all, as under snow.
        lowest, highest = np.nan_to_num([np.fmin.reduce(seen), np.fmax.reduce(seen)])
        latest = _lagged(residuals, lags)
        terms, errors = np.zeros((leads, lags + 1, count)), np.zeros((leads, count))
        for series in range(count):
            regressors = with_ones(latest[:, :, series])
            for lead in range(1, leads):
                later = _shifted(seen[:, series], -lead)
                terms[lead, :, series] = _least_squares(regressors, later)
                misses = later - regressors @ terms[lead, :, series]
                errors[lead, series] = np.sqrt(np.nansum(misses**2) / max(1, (~np.isnan(misses)).sum()))
        return cls(terms[:, :lags], terms[:, lags], errors, lowest, highest)

    @classmethod
    def persistent(cls, count: int, lags: int, leads: int) -> "LeadRegressions":
        """Each residual is expected to stay as it is."""
        slopes = np.zeros((leads, lags, count))
        zeros = np.zeros((leads, count))
        unlimited = np.full(count, np.inf)
        slopes[:, 0] = 1
        return cls(slopes, zeros, zeros, -unlimited, unlimited)

    def clipped(self, residuals: Floats) -> Floats:
        return np.minimum(np.maximum(residuals, self.lowest[..., None, :]), self.highest[..., None, :])

    def means(self, latest: Floats, leads: slice) -> Floats:
        """The means by path, lead and series, from residuals by path, lag and series."""
        return (self.slopes[..., leads, :, :] * latest[:, None]).sum(axis=2) + self.intercepts[..., leads, :]


@dataclass(frozen=True, eq=False)
class Dynamics:
    # For the controllers that plan on a point forecast.
    powers: LeadRegressions
    price: LeadRegressions  # on the present price alone, since a state gives no earlier one
    # The Markov nodes.
    covariance: Floats  # of the powers' residuals
    index_terms: Floats  # the weights of the latest two residuals in the index of net load, by lag and power
    load_levels: Floats  # the mean index at each level
    load_outcomes: Floats  # the net load's residual, by level and outcome
    price_levels: Floats
    transition: Floats


def between(one: Any, other: Any, shares: Floats) -> Any:
    """Move an array, or every array of a dataclass, to another by each share, along a new first axis."""
    if is_dataclass(one):
        kind: Any = type(one)
        return kind(*(between(getattr(one, f.name), getattr(other, f.name), shares) for f in fields(one)))
    if other is one:
        return one[None].repeat(len(shares), axis=0)
    return one + np.multiply.outer(shares, other - one)


def load_weights(scales_kw: Floats, covariance: Floats) -> Floats:
    """What turns the powers' residuals into the net load's, which has a variance of 1 at every time."""
    variances = np.einsum("...i,...ij,...j->...", scales_kw, covariance, scales_kw)
    return scales_kw / np.sqrt(np.maximum(variances, 1e-300))[..., None]


def fit_dynamics(
    residuals: Floats,
    price_residuals: Floats,
    scales_kw: Floats,
    leads: int,
    level_counts: tuple[int, int],
) -> Dynamics:
    """Fit to the powers' residuals by period and power, and to the price's. Unknown ones are NaN.

    `scales_kw` is the net load that one unit of each power's residual adds, which is zero for solar at night.
    """
    (load_count, price_count), is_lit = level_counts, scales_kw != 0
    powers = LeadRegressions.fit(residuals, is_lit, 2, leads)
    covariance = _covariance(np.where(is_lit, residuals, np.nan))
    weights = load_weights(scales_kw, covariance)
    load = (weights * residuals).sum(axis=1)
    terms = (weights[:, None] * _lagged(residuals, 2)).reshape(len(load), -1)
    index_terms = _least_squares(with_ones(terms), _shifted(load, -1))[:-1]
    index = terms @ index_terms

    load_levels, price_levels = levels_of(index, load_count), levels_of(price_residuals, price_count)
    load_chain, price_chain = (
        fit_transition(levels, small_steps(count))
        for levels, count in ((load_levels, load_count), (price_levels, price_count))
    )
    transition = np.kron(load_chain, price_chain)
    if min(level_counts) > 1:
        is_known = (load_levels != UNKNOWN) & (price_levels != UNKNOWN)
        nodes = np.where(is_known, load_levels * price_count + price_levels, UNKNOWN)
        transition = fit_transition(nodes, transition)
    return Dynamics(
        powers=powers,
        price=LeadRegressions.fit(price_residuals[:, None], True, 1, leads),
        covariance=covariance,
        index_terms=index_terms.reshape(2, -1),
        load_levels=_means(index, load_levels, load_count),
        load_outcomes=np.array([_outcomes(load[load_levels == level]) for level in range(load_count)]),
        price_levels=_means(price_residuals, price_levels, price_count),
        transition=transition,
    )


def _lagged(residuals: Floats, lags: int) -> Floats:
    """Each period's latest residuals, by period, lag from the latest, and series."""
    return np.stack([residuals, *(_shifted(residuals, lag) for lag in range(1, lags))], axis=1)


def _least_squares(regressors: Floats, targets: Floats) -> Floats:
    is_whole = ~np.isnan(regressors.sum(axis=1) + targets)
    rows = regressors[is_whole]
    ridge = RIDGE * max(1, len(rows)) * np.eye(rows.shape[1])
    return np.linalg.solve(rows.T @ rows + ridge, rows.T @ targets[is_whole])


def _covariance(seen: Floats) -> Floats:
    """Estimate each covariance from the periods that its pair shares, and make the whole a valid one."""
    is_known, values = 1.0 * ~np.isnan(seen), np.nan_to_num(seen)
    sizes, directions = np.linalg.eigh(values.T @ values / np.maximum(is_known.T @ is_known, 1))
    return (directions * np.maximum(sizes, 1e-6)) @ directions.T


def _shifted(values: Floats, periods: int) -> Floats:
    """Each period gets the value from that many before."""
    shifted = np.roll(values, periods, axis=0)
    shifted[slice(periods) if periods > 0 else slice(periods, None)] = np.nan
    return shifted


def _means(values: Floats, levels: Ints, count: int) -> Floats:
    return np.array([values[levels == level].mean() for level in range(count)])


def _outcomes(values: Floats) -> Floats:
    """The means of the lowest, middle and highest values."""
    totals = np.append(0, np.cumsum(np.sort(values))) / len(values)
    at_edges = np.interp(np.append(0, np.cumsum(OUTCOME_CHANCES)), np.linspace(0, 1, len(totals)), totals)
    return np.diff(at_edges) / OUTCOME_CHANCES
