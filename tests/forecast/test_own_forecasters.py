"""Users' own forecasters."""

import numpy as np
import pandas as pd
import pytest
from sites import synthetic_data, windy_site

import derscen

WIND, DAY = "portfolio.wind.w", {"start": "2019-10-26", "end": "2019-10-26"}
STATE = {"time": "2019-10-26T06:00Z", "storage_kwh": {"b": 60}, "wind_kw": {"w": [30, 35]}, "demand_kw": 47}


def without_its_forecast(**changes):
    raw = windy_site(backtest=DAY, **changes)
    del raw["portfolio"]["wind"]["w"]["forecast"]
    return raw


class Biased:
    """Knows the wind, but gives four fifths of it."""

    def __init__(self):
        self.calls = []

    def forecast(self, history, times):
        self.calls.append((history, times))
        return 0.8 * synthetic_data()["wind"].reindex(times)


def test_its_bias_is_learnt_and_every_planner_gains_from_it():
    mine, raw = Biased(), without_its_forecast()
    study = derscen.Study(raw, forecasters={WIND: mine})
    wind_kw = synthetic_data()["wind"]
    plan = study.decide(STATE | {"wind_kw": {"w": wind_kw["2019-10-26 05:00":"2019-10-26 06:00"]}})["plan"]
    truth_kw = wind_kw[[step["time"] for step in plan]]
    assert [step["wind_kw"]["w"] for step in plan] == pytest.approx(truth_kw, abs=1.5)

    with_it, without = (each.backtest().summary.set_index("method") for each in (study, derscen.Study(raw)))
    assert (with_it["cost"] < without["cost"])[["sddp", "deterministic"]].all()
    for history, times in mine.calls:
        assert (
            history.index[-1] + pd.Timedelta(hours=1) == times[0] and len(times) == 16 and len(history) >= 24
        )
        assert history.to_numpy() == pytest.approx(wind_kw[history.index])


def test_one_that_has_nothing_to_say_changes_no_cost():
    class Silent:
        def forecast(self, history, times):
            return [np.nan] * len(times)

    raw = without_its_forecast()
    result = derscen.Study(raw, forecasters={WIND: Silent()}).backtest()
    assert list(result.summary["cost"]) == pytest.approx(list(derscen.Study(raw).backtest().summary["cost"]))
    assert any(f"The forecaster of {WIND} covers too little" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "rearranged",
    [lambda wind, times: wind[times][::-1], lambda wind, _: wind.tz_convert("Asia/Tokyo")],
    ids=["backwards", "longer, in another zone"],
)
def test_a_series_is_read_by_its_times(rearranged):
    mine = type(
        "Mine", (), {"forecast": lambda _, __, times: rearranged(0.8 * synthetic_data()["wind"], times)}
    )
    found, expected = (
        derscen.Study(without_its_forecast(), forecasters={WIND: each}).decide(STATE)
        for each in (mine(), Biased())
    )
    assert found == expected


def test_live_its_own_exception_is_traced_to_it_and_logged(caplog):
    faulty = type("Faulty", (), {"forecast": lambda *_: 1 / 0})()
    (warning,) = derscen.Study(without_its_forecast(), forecasters={WIND: faulty}).decide(STATE)["warnings"]
    assert "ZeroDivisionError" in warning and f"The forecaster of {WIND} at" in warning
    assert caplog.messages == [warning]


def test_its_plans_are_not_taken_for_those_of_another_study(tmp_path):
    raw = without_its_forecast()
    expected = derscen.Study(raw).decide(STATE)
    assert derscen.Study(raw, out=tmp_path, forecasters={WIND: Biased()}).decide(STATE) != expected
    assert derscen.Study(raw, out=tmp_path).decide(STATE) == expected
    assert derscen.Study(raw, out=tmp_path, forecasters={WIND: Biased()}).decide(STATE) != expected


@pytest.mark.parametrize(
    ("raw", "forecasters", "words"),
    [
        (without_its_forecast(), {"portfolio.wind.v": Biased()}, "Did you mean portfolio.wind.w"),
        (without_its_forecast(), {WIND: lambda history, times: 0}, "a method forecast"),
        (without_its_forecast(), {WIND: Biased}, r"Biased\(\)"),
        (windy_site(), {WIND: Biased()}, "Keep one of the two"),
    ],
)
def test_a_forecaster_that_cannot_be_used_is_refused_at_once(raw, forecasters, words):
    with pytest.raises(derscen.InputError, match=words):
        derscen.Study(raw, forecasters=forecasters)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ([1, 2], "returned 2 values"),
        ("calm", "Return a number"),
        ([np.inf] * 16, "infinite"),
        (synthetic_data().index[:16], "Return a number"),
        (pd.Series(range(16)), "not indexed by"),
        (synthetic_data()["wind"][:16], "not indexed by"),
        (synthetic_data()["wind"].tz_localize(None), "not indexed by"),
    ],
)
def test_a_faulty_forecast_is_named_and_live_control_falls_back(answer, words):
    faulty = type("Faulty", (), {"forecast": lambda *_: answer})()
    study = derscen.Study(without_its_forecast(), forecasters={WIND: faulty})
    with pytest.raises(derscen.InputError, match=f"forecaster of {WIND} at .*{words}"):
        study.backtest()
    live = study.decide(STATE)
    assert live["controller"] == "rule" and words in live["warnings"][0]
