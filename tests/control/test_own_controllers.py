"""Users' own controllers, in backtests and live."""

import numpy as np
import pytest
from sites import by_time, known_site, synthetic_data, windy_site
from small_sites import as_episodes

import derscen

DAY = {"start": "2019-10-26", "end": "2019-10-26"}


class BeforeTheDearHours:
    """Fills the battery in the two hours before the price rises, and empties it after."""

    def __init__(self):
        self.seen = []

    def decide(self, now):
        self.seen.append(now)
        prices = now.forecast["import_price"]
        return {"storage_kw": {"b": 10 if max(prices[:3]) > prices[0] else -10 * (prices[0] > 0.2)}}


@pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])
def test_a_controller_that_reads_the_forecast_matches_hindsight(mode):
    mine = BeforeTheDearHours()
    summary = derscen.Study(mode(known_site())).backtest({"mine": mine}).summary.set_index("method")
    assert summary["cost"]["mine"] == pytest.approx(2 * (210 * 0.1 + 30 * 0.4 - 20 * 0.3))
    assert list(summary.loc["mine", ["score", "cycles"]]) == pytest.approx([1, 2])
    assert [now.time.isoformat() for now in mine.seen[::24]] == [
        f"2019-10-{day}T00:00:00+00:00" for day in (21, 22)
    ]
    assert len(mine.seen) == 48 and mine.seen[0].forecast["demand_kw"] == [10] * 24
    assert mine.seen[16].state["storage_kwh"] == pytest.approx({"b": 10})


def test_it_sees_the_planners_own_forecast_and_nothing_of_the_future():
    def seen(data):
        mine = BeforeTheDearHours()
        derscen.Study(windy_site(data, backtest=DAY)).backtest({"mine": mine})
        return mine.seen[7]

    later = synthetic_data()
    later.loc["2019-10-26 07:00":, ["wind", "demand"]] *= 0.5
    now = seen(synthetic_data())
    assert now.state["time"] == "2019-10-26T06:00:00Z" and seen(later).forecast == now.forecast
    plan = derscen.Study(windy_site(backtest=DAY)).decide(now.state)["plan"]
    for key in ("time", "demand_kw", "import_price", "export_price"):
        assert [step[key] for step in plan] == pytest.approx(now.forecast[key]), key
    assert [step["wind_kw"]["w"] for step in plan] == pytest.approx(now.forecast["wind_kw"]["w"])


class OnTheForecastWind:
    calls = 0

    def decide(self, now):
        self.calls += 1
        return {"storage_kw": {"b": now.state["wind_kw"]["w"][-1] - np.mean(now.forecast["wind_kw"]["w"])}}


def test_live_it_gives_its_backtests_set_points_and_is_asked_once_a_period(tmp_path):
    raw, data, mine, level_kwh = windy_site(backtest=DAY), synthetic_data(), OnTheForecastWind(), 60
    rows = by_time(derscen.Study(raw).backtest({"mine": OnTheForecastWind()}).schedule, "mine")
    for time, row in rows.iterrows():
        recent = data.loc[:time][-2:]
        state = {"time": time, "storage_kwh": {"b": level_kwh}, "wind_kw": {"w": recent["wind"]}}
        answer = derscen.Study(raw, out=tmp_path).decide(state | {"demand_kw": recent["demand"]}, mine)
        assert (answer["storage_kw"]["b"], answer["period_cost"]) == pytest.approx(
            (row["storage_kw"], row["cost"])
        )
        assert answer["controller"] == "own" and len(answer["plan"]) == 1
        level_kwh = answer["storage_kwh"]["b"]
    assert mine.calls == 24 and np.ptp(rows["storage_kw"]) > 10


def test_a_plain_function_runs_live_and_leaves_the_built_in_controller_alone():
    study, state = derscen.Study(known_site()), {"time": "2019-10-21T17:00Z", "storage_kwh": {"b": 15}}
    expected = study.decide(state)
    answer = study.decide(state, lambda state: {"storage_kw": {"b": 100}})
    assert (answer["storage_kw"]["b"], answer["import_kw"]) == pytest.approx((5, 15))
    assert answer["stored_energy_value"] == {}
    assert study.decide(state) == expected and expected["controller"] == "sddp"


@pytest.mark.parametrize(
    ("controller", "words"),
    [(BeforeTheDearHours, r"BeforeTheDearHours\(\)"), ("rule", r"method decide\(now\)")],
)
def test_what_is_no_controller_is_refused(controller, words):
    study = derscen.Study(known_site())
    with pytest.raises(derscen.InputError, match=words):
        study.backtest({"mine": controller})
    with pytest.raises(derscen.InputError, match=words):
        study.decide({"time": "2019-10-21T17:00Z", "storage_kwh": {"b": 15}}, controller)


@pytest.mark.parametrize("given", [BeforeTheDearHours(), [BeforeTheDearHours()], {"": BeforeTheDearHours()}])
def test_a_controller_needs_a_name(given):
    with pytest.raises(derscen.InputError, match="a name"):
        derscen.Study(known_site()).backtest(given)


def test_a_result_with_no_set_point_is_pointed_to_the_right_keys(caplog):
    study, state = derscen.Study(known_site()), {"time": "2019-10-21T17:00Z", "storage_kwh": {"b": 15}}
    assert study.decide(state, lambda _: {"storage_kwh": {"b": 20}})["storage_kw"] == pytest.approx({"b": 0})
    assert "returned storage_kwh, but no set-point" in caplog.text and "any of: storage_kw." in caplog.text
    with pytest.raises(derscen.InputError, match=r"Use one of: storage_kw$"):
        study.decide(state, lambda _: {"charge": 5})
