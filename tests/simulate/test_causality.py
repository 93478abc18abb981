"""Nothing is used before it is known, and a live site does what its backtest did."""

import numpy as np
import pandas as pd
import pytest
from sites import CONTROLLERS, TIMES, by_time, planner_of, seconds, synthetic_data, window_at, windy_site

import derscen
from derscen.clock import iso
from derscen.simulate.stored import window_digest


@pytest.fixture(scope="module")
def result():
    return derscen.Study(windy_site()).backtest()


def test_levels_carry_through_every_window_and_the_clock_change(result):
    for method in [*CONTROLLERS, "hindsight"]:
        rows = by_time(result.schedule, method)
        assert len(rows) == 3 * 24 + 1
        stored = np.where(rows["storage_kw"] > 0, 0.9**0.5, 0.9**-0.5) * rows["storage_kw"]
        assert rows["storage_kwh"].to_numpy() == pytest.approx(60 + stored.cumsum(), abs=1e-5)
        supply = rows["import_kw"] + rows["wind_used_kw"] + rows["shed_kw"] - rows["storage_kw"]
        data = synthetic_data().loc[rows.index]
        assert supply.to_numpy() == pytest.approx(data["demand"], abs=1e-5)
        paid = rows["import_kw"] @ data["price"] + 3 * rows["shed_kw"].sum()
        assert result.summary.set_index("method")["cost"][method] == pytest.approx(paid)
    assert result.summary["cost"].idxmin() == len(CONTROLLERS)


def test_later_data_moves_no_earlier_decision(result):
    """The change falls after the second fit and tuning, and before the next day's prices are out."""
    data, changed_from = synthetic_data(), pd.Timestamp("2019-10-28 02:00", tz="UTC")
    data.loc[changed_from:, ["wind", "demand"]] *= 0.5
    data.loc["2019-10-29":, ["price", "forecast"]] *= 0.3
    other = derscen.Study(windy_site(data)).backtest()
    for method in CONTROLLERS:
        before, after = by_time(result.schedule, method), by_time(other.schedule, method)
        is_earlier = before.index < changed_from
        pd.testing.assert_frame_equal(before[is_earlier], after[is_earlier], check_exact=True)
        assert not np.allclose(before["import_kw"][~is_earlier], after["import_kw"][~is_earlier])
    assert result["backtest/tuning"]["tuned_to"].nunique() == 2
    pd.testing.assert_frame_equal(result["backtest/tuning"], other["backtest/tuning"])


@pytest.mark.parametrize(("controller", "periods"), [("sddp", 73), ("hedged", 8), ("rule", 8)])
def test_stepping_decide_equals_the_backtest(result, controller, periods, tmp_path):
    raw, data, level_kwh = windy_site(), synthetic_data(), 60
    raw["operation"]["controller"] = controller
    study = derscen.Study(raw, out=tmp_path)
    for number, (time, row) in enumerate(by_time(result.schedule, controller)[:periods].iterrows()):
        if number == 5:  # as a new process would, from the stored plan
            study = derscen.Study(raw, out=tmp_path)
        recent = data.loc[:time][-3:]
        state = {
            "storage_kwh": {"b": level_kwh},
            "wind_kw": {"w": recent["wind"]},
            "demand_kw": recent["demand"],
        }
        answer = study.decide({"time": time.tz_convert("Europe/London").isoformat(), **state})
        level_kwh = answer["storage_kwh"]["b"]
        found = answer["storage_kw"]["b"], answer["import_kw"], answer["period_cost"]
        assert found == pytest.approx(tuple(row[["storage_kw", "import_kw", "cost"]]), abs=1e-5), time
        assert pd.Timestamp(answer["time"]) == time and answer["controller"] == controller


@pytest.mark.parametrize("column", ["price", "forecast"])
def test_nothing_is_used_before_it_is_published(column):
    data = synthetic_data()
    data.loc["2019-10-26 23:00":, column] *= 0.5  # from midnight, British Summer Time
    longer = {"horizon.periods": 48}
    planners = planner_of(windy_site(), longer), planner_of(windy_site(data), longer)

    def digests(time):
        return {window_digest(window_at(planner, time)) for planner in planners}

    assert len(digests("2019-10-26 14:59")) == 1
    assert len(digests("2019-10-26 15:00")) == 2


def test_each_issue_of_a_forecast_is_used_from_its_own_time(tmp_path):
    def planner(last_share):
        wind, issues = synthetic_data()["wind"], []
        for issued in TIMES[5:-24:12]:
            share = last_share if issued >= pd.Timestamp("2019-10-26 05:00", tz="UTC") else 0.8
            issues.append(
                (share * wind[issued:][:24])
                .rename("kW")
                .rename_axis("time")
                .reset_index()
                .assign(issued=issued)
            )
        pd.concat(issues).to_csv(path := tmp_path / f"{last_share}.csv", index=False)
        forecast = {"file": path, "column": "kW", "issue_column": "issued", "capacity": 100}
        return planner_of(windy_site(), {"portfolio.wind.w.forecast": forecast})

    usual, revised = planner(0.8), planner(0.4)
    assert window_digest(window_at(usual, "2019-10-26 04:00")) == window_digest(
        window_at(revised, "2019-10-26 04:00")
    )
    before, after = window_at(usual, "2019-10-26 05:00"), window_at(revised, "2019-10-26 05:00")
    assert iso(after.model.clock.first_s) == "2019-10-26T05:00:00Z"
    assert (after.forecast.centres[1:, 0] ** 2).mean() == pytest.approx(
        (before.forecast.centres[1:, 0] ** 2).mean() / 2, rel=0.1
    )


def test_a_price_that_is_not_yet_published_is_estimated_from_earlier_days():
    data = synthetic_data()
    data["price"] = np.where(TIMES.tz_convert("Europe/London").hour == 18, 0.5, 0.1)
    data.loc["2019-10-24 23:00":, "price"] = 9.0
    window = window_at(planner_of(windy_site(data), {"horizon.periods": 48}), "2019-10-24 03:00")
    assert window.model.import_prices == pytest.approx(np.where(np.arange(48) % 24 == 14, 0.5, 0.1))


def test_windows_follow_the_local_clock_and_never_outlast_their_periods():
    daily = {"horizon.periods": 24, "operation": {"replan_hours": 24}}
    records = planner_of(windy_site(), daily).records
    starts = [iso(first_s)[8:16] for first_s, _ in records.timeline.windows_over(records.backtest_clock())]
    # The backtest's start is a refit. Then 16:00 each day, and once more on the day of 25 hours.
    assert starts == ["25T23:00", "26T15:00", "27T15:00", "27T16:00", "28T16:00"]
    assert records.timeline.window_around(seconds("2019-10-27 15:30")) == (
        seconds("2019-10-27 15:00"),
        seconds("2019-10-27 16:00"),
    )


def test_a_gap_is_filled_from_the_past_and_reported():
    data = synthetic_data()
    data["demand"] = 40.0 + TIMES.hour + np.arange(len(TIMES)) % 5 / 100
    data.loc["2019-10-25 05:00":"2019-10-25 12:00", "demand"] = np.nan
    result = derscen.Study(windy_site(data, backtest={"start": "2019-10-25", "end": "2019-10-25"})).backtest()
    demand_kw = by_time(result.schedule, "sddp")["demand_kw"]["2019-10-25 05:00":"2019-10-25 12:00"]
    assert list(demand_kw) == pytest.approx([44, 44, 44, 48, 49, 50, 51, 52], abs=0.05)
    (warning,) = [text for text in result.warnings if "gap" in text and "demand" in text]
    assert "8 of 24 periods" in warning
