"""The models of continuous operation, on synthetic series whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from sites import autoregression, known_site, planner_of, seconds, window_at

from derscen.data.scenarios import Measured
from derscen.simulate.calibration import calibration_table, ranks

TIMES = pd.date_range("2021-01-04", periods=24 * 120, freq="h", tz="UTC")
WORKING = ((TIMES.hour >= 8) & (TIMES.hour < 18) & (TIMES.day_of_week < 5)).astype(float)
MONDAY = "2021-03-01"


def site(values, **portfolio):
    raw = known_site(horizon={"periods": 48}, operation={}, backtest={"start": MONDAY, "end": "2021-04-30"})
    raw["portfolio"] |= portfolio
    return planner_of(raw, values)


def office(demand_kw):
    return site({}, demand={"history": pd.Series(demand_kw, TIMES)})


def test_weekdays_and_weekends_have_their_own_profiles():
    planner = office(50 + 40 * WORKING + 3 * autoregression(len(TIMES), 0.5, 0))
    fitted = window_at(planner, "2021-03-05").forecast  # a Friday and a Saturday
    expected = 50 + 40 * WORKING[TIMES.get_loc("2021-03-05 00:00") :][:48]
    assert fitted.centres[1:, 0] == pytest.approx(expected, abs=2.5)


def test_a_few_odd_days_leave_the_model_alone():
    usual_kw = 50 + 40 * WORKING + 3 * autoregression(len(TIMES), 0.5, 0)
    odd_kw = usual_kw.copy()
    odd_kw[24 * 8 : 24 * 10], odd_kw[24 * 30 : 24 * 31] = 50, 400  # two holidays, and a faulty meter
    usual, odd = (window_at(office(demand_kw), MONDAY).forecast for demand_kw in (usual_kw, odd_kw))
    assert odd.powers_kw == pytest.approx(usual.powers_kw, abs=2.5)


def test_a_level_that_has_moved_since_the_fit_is_followed():
    demand_kw = 50 + 3 * autoregression(len(TIMES), 0.5, 0) + 30 * (TIMES >= "2021-03-03")
    assert window_at(office(demand_kw), "2021-03-12").forecast.centres[:, 0] == pytest.approx(80, abs=2.5)


def test_a_forecasts_bias_is_learnt_and_fades_into_the_usual_course():
    truth_kw = pd.Series(100 + 20 * autoregression(len(TIMES), 0.95, 1), TIMES)
    truth_kw["2021-03-01":] = 150
    forecast = {"data": 0.8 * truth_kw - 5 + autoregression(len(TIMES), 0, 2), "published_at": "00:00"}
    planner = site({"horizon.periods": 120}, demand={"history": truth_kw, "forecast": forecast})
    fitted = window_at(planner, MONDAY).forecast
    centres_kw, spreads_kw = fitted.centres[1:, 0], fitted.spreads[1:, 0]
    assert centres_kw[:48] == pytest.approx(150, abs=5) and (spreads_kw[:48] < 2).all()
    assert np.abs(np.diff(centres_kw[47:])).max() < 6 and centres_kw[-1] == pytest.approx(100, abs=15)
    assert spreads_kw[48] < 0.5 * spreads_kw[-1] and spreads_kw[-1] > 10


def test_prices_are_tied_to_the_weather():
    weather = autoregression(len(TIMES), 0.9, 3)
    price = pd.Series(0.1 - 0.03 * weather + 0.01 * autoregression(len(TIMES), 0, 4), TIMES)
    wind = {"w": {"capacity_kw": 100, "history": pd.Series(np.clip(50 + 15 * weather, 0, 100), TIMES)}}
    fitted = window_at(
        site({"uncertainty.price": {"kind": "markov", "history": price}}, wind=wind), MONDAY
    ).forecast

    def next_price(wind_kw):
        chances = fitted.node_weights(
            0, Measured(np.full((1, 2, 1), wind_kw), np.array([0.1]))
        ) @ fitted.transition(1)
        return chances.reshape(-1, fitted.price_count).sum(axis=0) @ fitted.price_offsets[1]

    assert next_price(38) > next_price(62) + 0.01


@pytest.mark.parametrize(("later_sd", "inside_50", "inside_90"), [(1, 0.5, 0.9), (3, 0.18, 0.42)])
def test_calibration_tells_a_true_model_from_a_false_one(later_sd, inside_50, inside_90):
    noise = autoregression(len(TIMES), 0.6, 5) * np.where(TIMES >= MONDAY, later_sd, 1)
    planner, rng = office(100 + 5 * noise), np.random.default_rng(0)
    records, fit = planner.records, planner.fit_for(seconds(MONDAY))
    segments = [
        planner.segment(*span, 0, fit) for span in records.timeline.windows_over(records.backtest_clock())
    ]
    table = calibration_table([rank for segment in segments for rank in ranks(segment, records, rng)], 1.0)
    assert list(table["lead_hours"]) == [1, 3, 6, 12, 24] and set(table["series"]) == {"net load"}
    assert list(table[["inside_50", "inside_90"]].mean()) == pytest.approx([inside_50, inside_90], abs=0.07)
