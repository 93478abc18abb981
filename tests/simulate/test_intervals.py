"""Intervals for totals, against synthetic series whose true mean is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import t

from derscen.simulate.intervals import few_days_decide, total_halfwidth

RUNS = 500


def noise(days, persistence=0.0, runs=RUNS):
    shocks = np.random.default_rng(days).standard_normal((runs, 50 + days))
    return lfilter([1], [1, -persistence], shocks)[:, 50:]


def covers(runs):
    return np.array([abs(values.sum()) <= total_halfwidth(values) for values in runs])


@pytest.mark.parametrize("days", [14, 30, 330])
@pytest.mark.parametrize("persistence", [0, 0.8])
def test_intervals_cover_near_95_percent(days, persistence):
    runs = 4 * RUNS if days == 14 else RUNS  # the shortest lie nearest the limits
    assert 0.91 <= covers(noise(days, persistence, runs)).mean() <= 0.985


@pytest.mark.parametrize(("count", "most_ratio"), [(4, 2.5), (6, 2.5), (14, 1.7), (30, 1.25), (330, 1.2)])
def test_the_width_for_independent_values_nears_students_as_they_grow_many(count, most_ratio):
    runs = noise(count)[:100]
    students = t.ppf(0.975, count - 1) * runs.std(axis=1, ddof=1) * count**0.5
    assert 0.9 < np.median([total_halfwidth(values) for values in runs] / students) < most_ratio


@pytest.mark.parametrize("days", [14, 17, 30])
@pytest.mark.parametrize("persistence", [0, 0.8])
@pytest.mark.parametrize("weekday_extra", [0, 2, 10])
def test_intervals_of_days_cover_whichever_weekday_comes_first(days, persistence, weekday_extra):
    is_weekday = np.add.outer(np.arange(RUNS // 2), np.arange(days)) % 7 < 5
    runs = noise(days, persistence, RUNS // 2) + weekday_extra * (is_weekday - 5 / 7)
    assert np.mean([abs(each.sum()) <= total_halfwidth(each, are_days=True) for each in runs]) >= 0.89


@pytest.mark.parametrize("weekday_extra", [0, 10])
def test_a_weekly_routine_is_not_taken_for_chance(weekday_extra):
    runs = noise(28)[:50] + weekday_extra * (np.arange(28) % 7 < 5)
    exact = 1.96 * 28**0.5
    assert 0.9 < np.median([total_halfwidth(each, are_days=True) for each in runs]) / exact < 1.35


def test_one_week_shows_no_routine():
    week = np.array([10, 11, 9, 10, 11, 0, 1.0])
    assert total_halfwidth(week, are_days=True) == total_halfwidth(week)


def test_series_with_no_spread_to_measure():
    assert total_halfwidth(np.full(9, 0.1)) == 0 and not few_days_decide(np.full(9, 0.1), False)
    assert np.isnan([total_halfwidth(np.ones(1)), total_halfwidth(np.array([1, np.nan, 2]))]).all()


@pytest.mark.parametrize(("days", "can_run_short"), [(14, True), (30, True), (120, True), (120, False)])
def test_rare_costly_days_are_covered_or_flagged(days, can_run_short):
    rng = np.random.default_rng(0)
    runs = noise(days) + (rng.random((RUNS, days)) < 0.03) * rng.exponential(100, (RUNS, days)) - 3
    is_covered = covers(runs)
    is_flagged = np.array([few_days_decide(values, can_run_short) for values in runs])
    assert is_covered.mean() < 0.9 and (is_covered | is_flagged).mean() >= 0.95


@pytest.mark.parametrize(("days", "can_run_short"), [(5, False), (14, False), (30, False), (330, True)])
def test_normal_noise_is_seldom_flagged(days, can_run_short):
    assert np.mean([few_days_decide(values, can_run_short) for values in noise(days)]) <= 0.01
