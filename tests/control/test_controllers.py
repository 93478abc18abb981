"""Each controller against a hand calculation, or against dynamic programming."""

import numpy as np
import pandas as pd
import pytest
from sites import autoregression, by_time, known_site, planner_of, synthetic_data, window_at, windy_site

import derscen


def test_a_known_tariff_by_hand():
    own = {
        "idle": lambda state: {},
        "greedy": lambda state: {"storage_kw": {"b": -1e9 if state["import_price"] > 0.2 else 1e9}},
    }
    result = derscen.Study(known_site()).backtest(own)
    summary = result.summary.set_index("method")
    passive, saved = 2 * (210 * 0.1 + 30 * 0.4), 2 * 20 * 0.3
    assert list(summary["cost"][["passive", "idle", "hindsight"]]) == pytest.approx(
        [passive, passive, passive - saved]
    )
    assert summary["cost"]["greedy"] == pytest.approx(passive - saved + 20 * 0.1)  # it ends full
    for method in ("sddp", "deterministic", "hedged", "rule"):
        left_kwh = by_time(result.schedule, method)["storage_kwh"].iloc[-1]
        assert summary["cost"][method] == pytest.approx(passive - saved + 0.1 * left_kwh)
    assert list(summary.loc["hindsight", ["score", "cycles"]]) == pytest.approx([1, 2])
    assert result["backtest/bill"].groupby("method")["cost"].sum()[summary.index].to_numpy() == pytest.approx(
        summary["cost"]
    )


def test_a_request_is_clipped_before_any_demand_is_shed():
    raw = known_site()
    raw["portfolio"]["grid"]["import_limit_kw"] = 13
    schedule = derscen.Study(raw).backtest({"eager": lambda _: {"storage_kw": {"b": "10 kW"}}}).schedule
    rows = by_time(schedule, "eager")
    assert list(rows["storage_kw"][:8]) == pytest.approx([3] * 6 + [2, 0]) and not rows["shed_kw"].any()


@pytest.mark.parametrize(
    ("name", "answer", "words"),
    [
        ("mine", {"storage_kw": {"c": 1}}, "no such asset"),
        ("mine", {"storage": {"b": 1}}, "Did you mean storage_kw"),
        ("mine", {"storage_kw": {"b": float("nan")}}, "storage_kw.b"),
        ("mine", 2.0, "Return set-points"),
        ("rule", {}, "a name other than"),
    ],
)
def test_a_faulty_controller_is_named(name, answer, words):
    raw = known_site(backtest={"start": "2019-10-21", "end": "2019-10-21 01:00"})
    del raw["portfolio"]["grid"]["import_price"]["timetable"][0]
    with pytest.raises(derscen.InputError, match=words):
        derscen.Study(raw).backtest({name: lambda _: answer})


def test_sddp_values_energy_as_dynamic_programming_does():
    offsets, moves = np.array([0.0, 0.1, 0.5]), np.array([[0.7, 0.2, 0.1], [0.3, 0.4, 0.3], [0.2, 0.5, 0.3]])
    raw = {
        "horizon": {"periods": 6},
        "operation": {"replan_hours": 3},
        "portfolio": {
            "grid": {"import_limit_kw": 9, "export_limit_kw": 9, "import_price": 0.1},
            "storage": {"b": {"max_kwh": 3, "initial_kwh": 0, "power_kw": 1, "wear_cost": 0.02}},
        },
        "uncertainty": {"price": {"kind": "given", "offsets": offsets, "transition": moves}},
        "sddp": {"tolerance": 1e-6},
    }
    levels, actions = np.arange(4), np.array([-1, 0, 1])
    end_cost = window_at(planner_of(raw), "2020-01-01").terminal_cost
    future = np.tile(end_cost.cost(levels[:, None]), (3, 1))  # by price state and level
    for _ in range(6):
        after = levels[:, None] + actions
        costs = (0.1 + offsets)[:, None, None] * actions + 0.02 * (actions < 0) + future[:, after % 4]
        costs[:, (after < 0) | (after > 3)] = np.inf
        slopes, future = -np.diff(future), moves @ costs.min(axis=2)

    study = derscen.Study(raw)
    for state, level in np.ndindex(3, 4):
        answer = study.decide(
            {"time": "2020-01-01T00:00Z", "storage_kwh": {"b": level}, "import_price": 0.1 + offsets[state]}
        )
        action = actions[costs[state, level].argmin()]
        # Training bounds the cost, and near the best action that changes by only 0.01 a kW.
        assert answer["storage_kw"]["b"] == pytest.approx(action, abs=1e-3)
        if action:
            assert answer["stored_energy_value"]["b"] == pytest.approx(
                slopes[state, min(level, level + action)], rel=1e-3
            )


@pytest.mark.parametrize("seed", range(3))
def test_charging_never_rises_with_the_price(seed):
    times = pd.date_range("2020-01-01", periods=24 * 12, freq="h", tz="UTC")
    prices = pd.Series(0.1 + 0.02 * np.sinh(1.5 * autoregression(len(times), 0.85, seed)), times)
    battery = {"max_kwh": 100_000, "initial_kwh": 0, "power_kw": 50_000, "round_trip_efficiency": 0.95}
    portfolio = {
        "grid": {"import_limit_kw": 5e4, "export_limit_kw": 5e4, "import_price": 0},
        "storage": {"b": battery},
    }
    uncertainty = {"price": {"kind": "markov", "history": prices}}
    study = derscen.Study(
        {"horizon": {"periods": 6}, "operation": {}, "portfolio": portfolio, "uncertainty": uncertainty}
    )
    charges_kw = [
        study.decide({"time": "2020-01-13T01:00Z", "storage_kwh": {"b": 45_000}, "import_price": price})[
            "storage_kw"
        ]["b"]
        for price in np.quantile(prices, np.linspace(0, 1, 40))
    ]
    assert np.diff(charges_kw).max() <= 0.2  # of 50 MW: the solver's tolerance
    assert charges_kw[0] > 0 > charges_kw[-1]


@pytest.mark.parametrize(
    "model",
    [
        {"kind": "ar", "order": 3, "outcomes": 5},
        {"kind": "quantile_ar", "outcomes": 4},
        {"kind": "markov", "levels": 4},
    ],
    ids=lambda model: model["kind"],
)
def test_each_kind_of_policy_model_saves_money_and_is_named(model):
    day = {"start": "2019-10-25", "end": "2019-10-25"}
    result = derscen.Study(
        windy_site(uncertainty={"policy_model": model}, backtest=day, sddp={"max_iterations": 15})
    ).backtest()
    assert result["backtest/windows"]["model"].str.startswith(model["kind"]).all()
    assert result.summary.set_index("method")["score"]["sddp"] > 0.5


def test_a_given_model_decides_without_a_history():
    raw = windy_site(
        uncertainty={"policy_model": {"kind": "given", "coefficients": [0.9], "noise_kw": [-9, 9]}}
    )
    raw["portfolio"] |= {"wind": {"w": {"capacity_kw": 100}}, "demand": {"load_kw": 60}}
    state = {"time": "2019-10-25T10:00Z", "storage_kwh": {"b": 0}, "wind_kw": {"w": 80}}
    answer = derscen.Study(raw).decide(state)
    # The wind is dying down and the grid cannot carry the load, so none of it is wasted.
    assert answer["controller"] == "sddp" and answer["storage_kw"]["b"] >= 20 - 1e-6
    assert answer["plan"][1]["wind_kw"]["w"] == pytest.approx(72, abs=3)


def test_the_rest_of_the_month_counts_toward_the_peak():
    """Each day needs a peak of 30 kW. A window that ends before the next one must still know that."""
    load = {"timetable": [{"from": "12:00", "to": "14:00", "value": 40}, {"value": 10}]}
    raw = known_site(horizon={"periods": 6}, backtest={"start": "2019-10-01", "end": "2019-10-03"})
    raw["portfolio"]["demand"] = {"load_kw": load, "shedding_cost": 99}
    raw["portfolio"]["grid"] |= {"import_price": 0.1, "peak_charge": {"price_per_kw": 5}}
    early, last = (window_at(planner_of(raw), time) for time in ("2019-10-02 00:00", "2019-10-31 18:00"))
    levels = np.array([[0, 10], [0, 30]])  # of the battery and the peak
    assert (
        list(early.peaks_to_come.cost(levels)) == pytest.approx([100, 0])
        and not last.peaks_to_come.cost(levels).any()
    )
    bill = derscen.Study(raw).backtest()["backtest/bill"].query("part == 'peak'").set_index("method")["cost"]
    assert list(bill[["sddp", "hedged", "rule", "hindsight", "passive"]]) == pytest.approx([150] * 4 + [200])


def test_tuning_finds_the_reserve_that_a_weak_grid_needs():
    data = synthetic_data().assign(price=0.2)
    data["demand"] = np.where(
        np.arange(len(data)) % 17 == 0, 180, 40
    )  # surges that no daily profile foresees
    raw = windy_site(data, backtest={"start": "2019-10-25", "end": "2019-10-25"})
    del raw["portfolio"]["wind"]
    raw["portfolio"]["storage"]["b"]["power_kw"] = 150
    result = derscen.Study(raw).backtest()
    tuned = result["backtest/tuning"].set_index(["method", "setting"])["value"]
    assert tuned["rule", "fill"] == 1
    unserved_kwh = result.summary.set_index("method")["unserved_kwh"]
    assert unserved_kwh["rule"] < 0.5 * unserved_kwh["passive"]
