"""95% intervals for a total over days or episodes, and when not to trust them."""

import numpy as np

from derscen.arrays import Floats

SLOW_WAVES = 60  # enough to see a few days' persistence in a year. Faster ones say little about a total
PERSISTENCES = 101  # a grid this fine no longer changes the width
WEEK_DAYS = 7
ROUTINE_STRENGTHS = (0, 1, 10, 100, 1000)  # a weekly routine's variance, over that of a day's chance
ROUTINE_ODDS = (4, 1, 1, 1, 1)  # before the data is seen, a routine is as likely as none
SHORT_RUN_DAYS = 90  # shortages come in a few spells a season, so a shorter run may hold no typical one
DAYS_PER_SQUARED_SKEW = 25  # Cochran's rule for when a mean is near enough to normal
CHANCE_SKEW_ERRORS = 3.29  # a normal error's 99.9% point, so that ordinary noise is seldom flagged


def total_halfwidth(values: Floats, *, are_days: bool = False) -> float:
    """Return the half-width of the 95% confidence interval for the sum of an autocorrelated series.

    The series' slowest cosine waves estimate the variance of its sum, once corrected for how far each value
    persists into the next, as in an AR(1). Consecutive days may also follow a weekly routine, which is no
    matter of chance. A short series can pin down neither the persistence nor the routine's strength. So each
    pair of them gives a t distribution, and these are mixed by how well they explain the waves.
    """
    from scipy.special import stdtr, stdtrit

    count = len(values)
    if count < 2 or not np.isfinite(values).all():
        return float("nan")
    degrees = min(count - 1, SLOW_WAVES)
    frequencies = np.pi * np.arange(1, degrees + 1) / count
    cosines = np.cos(np.outer(frequencies, np.arange(count) + 0.5))
    waves = cosines @ (values - values[0])
    size = np.abs(waves).max()
    if not size:
        return 0.0

    # How much of a value the next one keeps, spaced by Jeffreys' prior. No memory outlasts the series.
    kept = np.sin(np.arcsin(1 - 1 / count) * np.linspace(-1, 1, PERSISTENCES))[:, None]
    spectra = (1 - kept) ** 2 / (1 - 2 * kept * np.cos(frequencies) + kept**2)  # as shares of the sum's own
    whitened = waves / size / np.sqrt(spectra)
    squares, log_determinants = (whitened**2).sum(axis=1), np.log(spectra).sum(axis=1)
    odds, widening = np.ones(1), np.ones(1)
    if are_days and count >= 2 * WEEK_DAYS:  # a routine shows only by repeating
        day_shares = (1 - kept) / (1 + kept) / count  # one day's variance, as a share of the sum's
        weekdays = np.eye(WEEK_DAYS)[np.arange(count) % WEEK_DAYS] - 1 / WEEK_DAYS
        routine = cosines @ weekdays * np.sqrt(2 * day_shares / spectra)[:, :, None]
        explained, added_logs = _fit_routine(whitened, routine)
        squares, log_determinants = squares - explained, log_determinants + added_logs
        odds = np.array(ROUTINE_ODDS)[:, None]
        # The routine cancels over whole weeks. The days left over could as well have been other weekdays.
        widening = 1 + np.outer(ROUTINE_STRENGTHS, day_shares) * (weekdays.sum(axis=0) ** 2).sum()

    log_likelihoods = -(degrees * np.log(squares) + log_determinants) / 2
    weights = odds * np.exp(log_likelihoods - log_likelihoods.max())
    errors = np.sqrt(2 * squares / degrees * widening)
    low, high = stdtrit(degrees, 0.975) * np.array([errors.min(), errors.max()])
    while high > low * (1 + 1e-6):
        middle = np.sqrt(low * high)
        is_narrow = np.average(stdtr(degrees, middle / errors), weights=weights) < 0.975
        low, high = (middle, high) if is_narrow else (low, middle)
    return float(size * high)


def _fit_routine(waves: Floats, routine: Floats) -> tuple[Floats, Floats]:
    """Take each weekday's effect as a normal random variable, whose waves are a column of `routine`.

    By strength and persistence, return the sum of squares that these effects explain, and what they add to
    the logarithm of the determinant of the waves' covariance.
    """
    directions, lengths, _ = np.linalg.svd(routine, full_matrices=False)
    gains = np.multiply.outer(ROUTINE_STRENGTHS, lengths**2)
    along = np.einsum("pwd,pw->pd", directions, waves)
    return (along**2 * gains / (1 + gains)).sum(axis=2), np.log1p(gains).sum(axis=2)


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
