"""95% intervals for a total over days or episodes, and when not to trust them."""

import numpy as np

from derscen.arrays import Floats

SLOW_WAVES = 60  # enough to see a few days' persistence in a year. Faster ones say little about a total
PERSISTENCES = 101  # a grid this fine no longer changes the width
SHORT_RUN_DAYS = 90  # shortages come in a few spells a season, so a shorter run may hold no typical one
DAYS_PER_SQUARED_SKEW = 25  # Cochran's rule for when a mean is near enough to normal
CHANCE_SKEW_ERRORS = 3.29  # a normal error's 99.9% point, so that ordinary noise is seldom flagged


def total_halfwidth(values: Floats) -> float:
    """Return the half-width of the 95% confidence interval for the sum of an autocorrelated series.

    The series' slowest cosine waves estimate the variance of its sum, once corrected for how far each value
    persists into the next, as in an AR(1). A short series cannot pin that persistence down. So each one
    gives a t distribution, and these are mixed by how well they explain the waves.
    """
    from scipy.special import stdtr, stdtrit

    count = len(values)
    if count < 2 or not np.isfinite(values).all():
        return float("nan")
    degrees = min(count - 1, SLOW_WAVES)
    frequencies = np.pi * np.arange(1, degrees + 1) / count
    waves = np.cos(np.outer(frequencies, np.arange(count) + 0.5)) @ (values - values[0])
    size = np.abs(waves).max()
    if not size:
        return 0.0

    # How much of a value the next one keeps, spaced by Jeffreys' prior. No memory outlasts the series.
    kept = np.sin(np.arcsin(1 - 1 / count) * np.linspace(-1, 1, PERSISTENCES))[:, None]
    spectra = (1 - kept) ** 2 / (1 - 2 * kept * np.cos(frequencies) + kept**2)  # as shares of the sum's own
    variances = 2 * np.mean((waves / size) ** 2 / spectra, axis=1)
    log_likelihoods = -(degrees * np.log(variances) + np.log(spectra).sum(axis=1)) / 2
    weights, errors = np.exp(log_likelihoods - log_likelihoods.max()), np.sqrt(variances)

    low, high = stdtrit(degrees, 0.975) * np.array([errors.min(), errors.max()])
    while high > low * (1 + 1e-6):
        middle = np.sqrt(low * high)
        is_narrow = np.average(stdtr(degrees, middle / errors), weights=weights) < 0.975
        low, high = (middle, high) if is_narrow else (low, middle)
    return float(size * high)


def few_days_decide(differences: Floats, can_run_short: bool) -> bool:
    """Whether the interval for the sum of these daily differences should not be trusted.

    That is so where a few days lie far out on one side. Where supply can run out, it is also so for any
    short run, which looks calm just when it happens to hold none of the days that matter.
    """
    count = len(differences)
    if can_run_short and count < SHORT_RUN_DAYS:
        return True
    if count < 3 or not np.ptp(differences):  # nothing can be skewed
        return False
    deviations = differences - differences.mean()
    squared_skew = np.mean((deviations / deviations.std()) ** 3) ** 2
    skew_variance = 6 * (count - 2) / ((count + 1) * (count + 3))  # in normal noise
    return bool(squared_skew > max(count / DAYS_PER_SQUARED_SKEW, CHANCE_SKEW_ERRORS**2 * skew_variance))
