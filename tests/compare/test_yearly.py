import numpy as np
import pandas as pd
import pytest

from derscen.clock import Clock
from derscen.simulate.yearly import Payments, YearScale


def year_of(start, days, zone="UTC"):
    first, end = pd.date_range(start, periods=days + 1, tz=zone)[[0, -1]]
    count = (end - first) // pd.Timedelta(hours=1)
    return YearScale(Clock(int(first.timestamp()), 1.0, count, zone)), pd.date_range(start, periods=days)


def test_a_month_that_is_met_twice_counts_once():
    year, days = year_of("2021-01-01", 365 + 31)
    running = np.where(days.month == 1, 10.0, 1.0)
    assert year.total(Payments(running, 0 * running)) == pytest.approx(310 + 334)
    assert year.total(Payments(0 * running, running * (days.day == 1))) == pytest.approx(10 + 11)
    assert not year.cautions(has_peak_charge=True)


def test_a_clock_change_makes_no_part_month():
    year, _ = year_of("2021-03-01", 31, "Europe/London")
    (caution,) = year.cautions(has_peak_charge=True)
    assert "31 days in March" in caution


def test_the_interval_from_four_weeks_of_commuting_is_that_of_their_noise():
    year, days = year_of("2021-02-01", 28)
    runs = 10.0 * (days.day_of_week < 5) + np.random.default_rng(0).normal(0, 1, (50, 28))
    halfwidths = [year.halfwidth(Payments(saved, 0 * saved)) for saved in runs]
    assert np.median(halfwidths) == pytest.approx(1.96 * 365 / 28**0.5, rel=0.35)


def test_the_interval_of_a_year_holds_the_truth_about_as_often_as_it_says():
    (year, days), rng = year_of("2021-01-01", 365), np.random.default_rng(0)
    usual = 2 + np.cos(2 * np.pi * np.arange(len(days)) / 365)
    years = [Payments(usual + rng.normal(0, 0.5, len(days)), 0 * usual) for _ in range(200)]
    halfwidths = np.array([year.halfwidth(each) for each in years])
    assert 0.9 <= np.mean(abs(np.array([year.total(each) for each in years]) - 730) <= halfwidths) <= 0.99
    assert np.median(halfwidths) == pytest.approx(1.96 * 0.5 * 365**0.5, rel=0.2)  # the seasons add nothing
