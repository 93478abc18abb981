"""How the residuals of all uncertain series move on together.

Arrays over series end with the price. Nodes pair a level of net load with a level of price, so that the
chain can tie the two.
"""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints, with_ones
from derscen.forecast.chain import UNKNOWN, fit_transition, levels_of, smooth_transition

INDEX_HOURS = 1  # the index predicts the net load's mean over this long
OUTCOME_CHANCES = np.array([1 / 6, 2 / 3, 1 / 6])  # of the net load within a level
TAIL_SHARE = 0.005  # residuals beyond this in either tail predict no more than those at it
RIDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Dynamics:
    # The mean of each later residual from the latest two, for the controllers that plan on a forecast.
    lead_terms: Floats  # lead from 0, series, and the weights of the latest, the one before and 1
    lead_errors: Floats  # lead, series: standard deviations
    residual_range: Floats  # lowest and highest, by series
    # The nodes.
    covariance: Floats  # of the powers' residuals
    index_terms: Floats  # the latest and the one before, by power
    load_levels: Floats  # the mean index at each level
    load_outcomes: Floats  # level, outcome: the net load's residual
    price_levels: Floats
    transition: Floats


def load_weights(scales_kw: Floats, covariance: Floats) -> Floats:
    """What turns the powers' residuals into the net load's, which has a variance of 1 at every time."""
    variances = np.einsum("...i,ij,...j->...", scales_kw, covariance, scales_kw)
    return scales_kw / np.sqrt(np.maximum(variances, 1e-300))[..., None]


def fit_dynamics(
    residuals: Floats, scales_kw: Floats, step_hours: float, leads: int, level_counts: tuple[int, int]
) -> Dynamics:
    """`residuals` is by period and series, and NaN where unknown. `scales_kw` is the net load that one
    unit of each power's residual adds, which is zero for solar at night.
    """
    load_count, price_count = level_counts
    is_lit = np.column_stack([scales_kw != 0, np.ones(len(residuals), dtype=bool)])
    seen = np.where(is_lit, residuals, np.nan)
    limits = np.nanquantile(seen, [TAIL_SHARE, 1 - TAIL_SHARE], axis=0)
    clipped = np.clip(residuals, *limits)
    latest_two = np.stack([clipped, _shifted(clipped, 1)], axis=1)
    lead_terms, lead_errors = _fit_leads(latest_two, seen, leads)

    covariance = _covariance(seen[:, :-1])
    weights = load_weights(scales_kw, covariance)
    load = (weights * residuals[:, :-1]).sum(axis=1)
    ahead = range(1, max(1, round(INDEX_HOURS / step_hours)) + 1)
    terms = (weights[:, None] * latest_two[:, :, :-1]).reshape(len(load), -1)
    index_terms = _least_squares(
        with_ones(terms), np.mean([_shifted(load, -lead) for lead in ahead], axis=0)
    )[:-1]
    index = terms @ index_terms

    load_levels, price_levels = levels_of(index, load_count), levels_of(residuals[:, -1], price_count)
    load_chain, price_chain = (
        fit_transition(levels, smooth_transition(levels, count))
        for levels, count in ((load_levels, load_count), (price_levels, price_count))
    )
    transition = np.kron(load_chain, price_chain)
    if min(level_counts) > 1:
        is_known = (load_levels != UNKNOWN) & (price_levels != UNKNOWN)
        nodes = np.where(is_known, load_levels * price_count + price_levels, UNKNOWN)
        transition = fit_transition(nodes, transition)
    return Dynamics(
        lead_terms=lead_terms,
        lead_errors=lead_errors,
        residual_range=limits,
        covariance=covariance,
        index_terms=index_terms.reshape(2, -1),
        load_levels=_means(index, load_levels, load_count),
        load_outcomes=np.array([_outcomes(load[load_levels == level]) for level in range(load_count)]),
        price_levels=_means(residuals[:, -1], price_levels, price_count),
        transition=transition,
    )


def _fit_leads(latest_two: Floats, seen: Floats, leads: int) -> tuple[Floats, Floats]:
    """One regression for each lead, which keeps a long memory that an iterated model would lose."""
    terms, errors = np.zeros((leads, seen.shape[1], 3)), np.zeros((leads, seen.shape[1]))
    for series in range(seen.shape[1]):
        regressors = with_ones(latest_two[:, :, series])
        if series == seen.shape[1] - 1:
            regressors[:, 1] = 0  # a state gives only the present price
        for lead in range(1, leads):
            later = _shifted(seen[:, series], -lead)
            terms[lead, series] = _least_squares(regressors, later)
            misses = later - regressors @ terms[lead, series]
            errors[lead, series] = np.sqrt(np.nansum(misses**2) / max(1, (~np.isnan(misses)).sum()))
    return terms, errors


def _least_squares(regressors: Floats, targets: Floats) -> Floats:
    is_whole = ~np.isnan(regressors.sum(axis=1) + targets)
    rows = regressors[is_whole]
    ridge = RIDGE * max(1, len(rows)) * np.eye(rows.shape[1])
    return np.linalg.solve(rows.T @ rows + ridge, rows.T @ targets[is_whole])


def _covariance(seen: Floats) -> Floats:
    """From the periods that each pair shares, made a valid covariance."""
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
