"""The upper tail of a load, its holidays, and fits after an outage. All data is synthetic."""

import numpy as np
import pandas as pd
import pytest
from sites import known_site, planner_of, window_at

import derscen

TIMES = pd.date_range("2019-10-01", "2019-12-31", freq="h", tz="UTC")


def site_with(load_kw, **operation):
    raw = known_site(
        operation={"fit_days": 56, **operation}, backtest={"start": "2019-12-20", "end": "2019-12-27"}
    )
    raw["portfolio"]["demand"] = {"history": pd.Series(load_kw, TIMES)}
    return raw


def test_a_building_that_closes_at_random_hours_is_not_expected_to_surge_then():
    rng = np.random.default_rng(0)
    closes = rng.choice([17, 23], len(TIMES) // 24 + 1, p=[0.3, 0.7]).repeat(24)[: len(TIMES)]
    load_kw = np.where((TIMES.hour >= 8) & (TIMES.hour < closes), 40, 10) + rng.normal(0, 0.5, len(TIMES))
    forecast = window_at(planner_of(site_with(load_kw)), "2019-12-20").forecast
    assert 40 < forecast.powers_kw[18:22].max() <= load_kw.max()


@pytest.mark.parametrize(("country", "noon_kw"), [(None, 40), ("GB", 10), ("US-CA", 10), ("SA", 40)])
def test_a_public_holiday_is_forecast_like_a_weekend(country, noon_kw):
    load_kw = np.where((TIMES.day_of_week < 5) & (TIMES.hour >= 8) & (TIMES.hour < 18), 40, 10)
    load_kw = load_kw + np.random.default_rng(0).normal(0, 0.1, len(TIMES))
    forecast = window_at(planner_of(site_with(load_kw, country=country)), "2019-12-25").forecast
    assert forecast.centres[forecast.lags - 1 + 12, 0] == pytest.approx(noon_kw, abs=1)


@pytest.mark.parametrize("country", ["Britain", "XX", "US-ZZ", "gb", ""])
def test_an_unknown_country_is_refused(country):
    with pytest.raises(derscen.InputError, match=r"operation\.country.*ISO 3166"):
        derscen.Study(site_with(1.0, country=country))


def test_a_backtest_carries_on_after_an_outage_longer_than_its_fit():
    load_kw = np.random.default_rng(0).uniform(5, 15, len(TIMES))
    load_kw[(TIMES >= "2019-12-10") & (TIMES < "2019-12-19")] = np.nan
    raw = site_with(load_kw, fit_days=5)
    raw["backtest"] |= {"end": "2019-12-21", "methods": ["sddp", "hindsight"]}
    assert derscen.Study(raw).backtest().summary["score"].iloc[0] > 0.5


def test_an_hour_that_has_always_been_quiet_has_no_ceiling():
    load_kw = np.where(TIMES.hour >= 8, np.random.default_rng(0).uniform(20, 40, len(TIMES)), 0)
    forecast = window_at(planner_of(site_with(load_kw)), "2019-12-20").forecast
    by_hour_kw = forecast.ceilings_kw[forecast.lags - 1 :, 0]
    assert by_hour_kw[3] == np.inf and 39 < by_hour_kw[12] < 40
