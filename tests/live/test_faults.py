"""What a real site sends, and what can go wrong behind it. All data is synthetic."""

import json
import math
from pathlib import Path

import pytest
from pytest import approx
from sites import known_site, sunny_home
from studies import ROOT, write_config, write_series

import derscen
from derscen.live import planning, reply

FAULTS = Path(__file__).parent / "faults"
SYNTHETIC = "The plan is based on synthetic data."


def state_of(name):
    return json.loads((FAULTS / f"{name}.json").read_text())


def decided(name, example=None, values=None, **changes):
    config = ROOT / f"configs/{example}.yaml" if example else FAULTS / f"{name}.yaml"
    answer = derscen.Study.load(config, values).decide(state_of(name) | changes)
    return answer | {"warnings": " ".join(each for each in answer["warnings"] if each != SYNTHETIC)}


@pytest.fixture(scope="module")
def home():
    return derscen.Study.load(ROOT / "configs/home.yaml")


HOME = json.loads((ROOT / "configs/home_state.json").read_text())


@pytest.mark.parametrize(
    "value", [None, "unavailable", "Unknown", "", math.nan, [None, 0.7], [0.7, None], []]
)
def test_a_power_with_no_reading_is_estimated(home, value):
    answer = home.decide(HOME | {"demand_kw": value})
    assert answer["controller"] == "sddp" and 0.3 < answer["demand_kw"] < 2
    assert answer["warnings"] == ["demand_kw lacks a reading, so an estimate is used.", SYNTHETIC]


@pytest.mark.parametrize("level", [None, "unavailable", "unavailable%", 65, -2, "130%", math.inf])
def test_a_missing_or_impossible_level_gets_self_consumption(home, level):
    answer = home.decide(HOME | {"time": "2019-05-08T03:00", "storage_kwh": {"battery": level}})
    assert answer["inverter"]["battery"] == {
        "mode": "self_consume",
        "grid_target_kw": 0,
        "min_kw": -3,
        "max_kw": 3,
    }
    assert (answer["import_kw"], answer["export_kw"]) == approx((0, 0))
    assert "storage_kwh.battery" in answer["warnings"][0] and len(answer["warnings"]) == 2


def test_a_level_may_be_a_percentage(home):
    assert home.decide(HOME | {"storage_kwh": {"battery": "81.25 %"}}) == home.decide(HOME)


def test_a_level_below_zero_sheds_nothing_and_burns_no_diesel():
    answer = decided("level_below_zero", "weak_grid")
    assert answer["shed_kw"] == answer["generator_kw"]["diesel"] == 0 and "impossible" in answer["warnings"]


def test_a_demand_in_watts_is_set_aside():
    answer = decided("demand_in_watts", "office")
    assert answer["shed_kw"] == 0 and answer["peak_kw"] < 160 and answer["storage_kwh"]["battery"] > 40
    assert "impossible" in answer["warnings"] and "watts" in answer["warnings"]


def test_a_logger_code_is_set_aside_however_high_the_limit():
    answer = decided("stale_meter", "home", {"portfolio.grid.import_limit_kw": 1e6}, demand_kw=65535)
    assert answer["demand_kw"] < 3 and "impossible" in answer["warnings"]


def test_a_price_in_pence_is_set_aside(home):
    answer = home.decide(state_of("price_in_pence"))
    assert "pence" in answer["warnings"][0] and answer | {"warnings": []} == home.decide(HOME) | {
        "warnings": []
    }


def test_a_market_may_spike_but_no_demand_is_shed_for_it():
    values = {"portfolio.demand": {"load_kw": 1000}, "portfolio.storage.battery.discharge_kw": 400}
    study = derscen.Study.load(ROOT / "configs/merchant.yaml", values)
    state = {"time": "2019-05-25T03:00Z", "storage_kwh": {"battery": 50_000}}
    spike, slip = (study.decide(state | {"import_price": price}) for price in (9, 90))
    assert (spike["storage_kw"]["battery"], spike["import_kw"], spike["shed_kw"]) == approx((-400, 600, 0))
    assert spike["period_cost"] == approx(600 * 9 + 4) and "spike" in spike["warnings"][0]
    assert slip["import_price"] < 1 and "per MWh" in slip["warnings"][0]


def test_a_van_with_no_level_is_charged_for_its_trip():
    answer = decided("van_null", "fleet", {"operation.controller": "deterministic", "operation.fit_days": 3})
    before_it_leaves = next(step for step in answer["plan"] if step["time"] == "2019-04-25T05:00:00Z")
    assert (
        before_it_leaves["vehicle_kwh"]["van"] >= 65 - 1e-6 and "vehicle_kwh.van has no" in answer["warnings"]
    )
    away = decided(
        "car_short", time="2025-06-02T19:00Z", vehicle_kwh={"car": None}, vehicle_home={"car": False}
    )
    assert away["vehicle_kw"] == {"car": 0} and not away["warnings"]


def test_a_car_charges_until_it_leaves():
    answer = decided("car_short")
    assert answer["vehicle_kw"] == approx({"car": 5}) and not answer["warnings"]
    assert answer["while_connected_kw"] == approx({"car": 5 / 0.75})
    assert decided("car_short", vehicle_kwh={"car": 20})["vehicle_kw"] == approx({"car": 11 * 0.75})
    back = {
        "portfolio.grid.import_price": {
            "timetable": [{"from": "17:00", "to": "18:00", "value": 0}, {"value": 1}]
        }
    }
    assert decided(
        "car_short", None, back, time="2025-06-02T17:00Z", vehicle_home=None, vehicle_kwh={"car": 9}
    )["vehicle_kw"] == approx({"car": 11 / 2})


def test_a_house_is_not_shed_to_charge_a_car():
    answer = decided("car_short", None, {"portfolio.demand": {"load_kw": 12}})
    assert (answer["shed_kw"], answer["vehicle_kw"]["car"]) == approx((0, 2)) and "will be 3 kWh" in answer[
        "warnings"
    ]


def test_a_file_of_only_todays_prices_serves():
    answer = decided("todays_prices")
    assert answer["storage_kw"] == approx({"b": 5}) and not answer["warnings"]


@pytest.mark.parametrize(
    "more", [{}, {"portfolio.storage.c": {"max_kwh": 1, "initial_kwh": 0, "power_kw": 1}}]
)
def test_an_import_price_leaves_a_fixed_export_price_alone(more):
    levels = {"storage_kwh": {"b": 6} | ({"c": 0} if more else {})}
    answer = decided("fixed_export_moves", None, more, **levels)
    assert (answer["storage_kw"]["b"], answer["export_kw"], answer["export_price"]) == approx((-1, 0, 0.08))
    dear = decided("fixed_export_moves", None, more, export_price=0.9, **levels)
    assert (dear["storage_kw"]["b"], dear["import_kw"], dear["export_kw"]) == approx((-5, 0, 4))
    assert dear["period_cost"] == approx(-3.6) and not dear["warnings"]
    linked = decided("fixed_export_moves", None, more | {"portfolio.grid.export_price": None}, **levels)
    assert linked["export_price"] == approx(0.55)


def test_an_export_price_may_be_given_where_export_earns_nothing():
    answer = decided("fixed_export_moves", None, {"portfolio.grid.export_price": 0}, export_price=0.5)
    assert answer["period_cost"] == approx(-4 * 0.5)


@pytest.mark.parametrize("controller", ["sddp", "hedged", "rule"])
def test_no_demand_is_shed_to_dodge_a_peak_charge(controller):
    answer = decided("peak_sheds", None, {"operation.controller": controller, "operation.fit_days": 2})
    assert (answer["import_kw"], answer["peak_kw"], answer["shed_kw"]) == approx((4, 4, 0)) and not answer[
        "warnings"
    ]


def test_shedding_that_the_config_prices_is_allowed_and_any_brings_a_warning():
    answer = decided("peak_sheds", None, {"portfolio.demand.shedding_cost": 6})
    assert (
        answer["shed_kw"] == approx(1.5) and "1.5 kW of demand is shed in this period" in answer["warnings"]
    )
    raw = known_site()
    raw["portfolio"]["grid"]["import_limit_kw"] = 9
    assert any(
        "Some demand was shed" in each and "passive 48" in each
        for each in derscen.Study(raw).backtest().warnings
    )
    raw["portfolio"]["demand"]["load_kw"] = 1009
    assert any("passive 48,000" in each for each in derscen.Study(raw).backtest().warnings)
    raw["portfolio"]["demand"]["load_kw"] = 9 + 1e-6  # as small as a solver's own errors
    assert not any("shed" in each for each in derscen.Study(raw).backtest().warnings)


@pytest.mark.parametrize(
    ("time", "days"),
    [
        ("2019-07-17T12:00Z", None),
        ("2019-07-18T06:00Z", "2 days"),
        ("2019-08-10T17:00", "26 days"),
        ("now", "days"),
    ],
)
def test_a_meter_that_has_stopped_is_named_after_two_days(home, time, days):
    answer = home.decide(state_of("stale_meter") | {"time": time})
    stale = [each for each in answer["warnings"] if each.startswith("portfolio.demand.history is stale")]
    assert answer["controller"] == "sddp" and (days in stale[0] if days else not stale)


@pytest.fixture
def metered(tmp_path, cli):
    """Runs the command on a site whose meter file ends as the state's period begins."""
    loads_kw = [5 + hour * 7 % 11 for hour in range(24 * 5 + 6)]
    meter = write_series(tmp_path / "meter.csv", "kW", loads_kw, "2019-10-16")
    raw = known_site(operation={"fit_days": 4, "control": "follow"})
    raw["portfolio"]["demand"] = {"history": "meter.csv"}
    config = write_config(tmp_path, raw)

    def run(*options, time="06:00"):
        state = {"time": f"2019-10-21T{time}Z", "storage_kwh": {"b": 5}, "demand_kw": 9}
        (tmp_path / "state.json").write_text(json.dumps(state))
        printed = cli(
            "decide", config, "--state", tmp_path / "state.json", "--out", tmp_path / "out", *options
        )
        return json.loads(printed.out) | {"planned": "planning" in printed.err}

    run.meter = Path(meter)
    return run


def test_a_plan_is_kept_while_readings_are_appended_but_not_if_the_file_is_rewritten(metered):
    assert metered()["planned"]
    text = metered.meter.read_text()
    metered.meter.write_text(text + text.splitlines()[-1].replace("05:00", "06:00") + "\n")
    kept = metered(time="07:00")
    assert not kept["planned"] and not kept["warnings"]
    assert metered(time="12:00")["planned"]
    metered.meter.write_text(text.replace(",5", ",6"))
    assert metered(time="13:00")["planned"]


def test_raising_a_limit_on_training_plans_again(metered):
    assert "sddp.max_iterations" in " ".join(
        metered("--set", "sddp={max_iterations: 1, tolerance: 1e-9}")["warnings"]
    )
    assert metered("--set", "sddp={max_iterations: 2, tolerance: 1e-9}")["planned"]


def test_a_damaged_manifest_gives_set_points_and_a_warning(metered, tmp_path):
    first = metered()
    (tmp_path / "out/manifest.json").write_text("{")
    answer = metered()
    assert answer["inverter"] == first["inverter"] and "manifest.json is damaged" in answer["warnings"][0]


def fails(error):
    def fail(*_, **__):
        raise error

    return fail


def test_a_failure_in_the_later_periods_leaves_this_one(metered, monkeypatch):
    first = metered()
    monkeypatch.setattr(reply, "steps", fails(derscen.SolverError("HiGHS gave up.")))
    answer = metered()
    assert answer["inverter"] == first["inverter"] and answer["plan"] == first["plan"][:1]
    assert "HiGHS gave up." in answer["warnings"][0]


def test_each_deeper_failure_still_gives_an_order(metered, monkeypatch):
    metered()
    monkeypatch.setattr(planning.RecursionPolicy, "controller", fails(MemoryError()))
    answer = metered()
    assert (
        answer["controller"] == "rule"
        and "Deciding failed" in answer["warnings"][0]
        and answer["shed_kw"] == 0
    )
    monkeypatch.setattr(planning.Planner, "model", fails(MemoryError()))
    answer = metered("--set", "seed=1", time="23:00")
    assert answer["inverter"]["b"] == {
        "mode": "self_consume",
        "grid_target_kw": 0,
        "min_kw": -10,
        "max_kw": 10,
    }
    assert answer["valid_until"] == "2019-10-22T00:00:00Z" and "Memory ran out" in answer["warnings"][-1]


def test_a_roof_that_has_given_nothing_is_still_planned_for():
    raw = sunny_home()
    raw["portfolio"]["solar"]["roof"]["history"]["2019-10-12":] = 0
    state = {"time": "2019-10-25T12:00Z", "storage_kwh": {"b": 4}, "demand_kw": 1, "solar_kw": {"roof": 0}}
    answer = derscen.Study(raw).decide(state)
    assert answer["controller"] == "sddp" and not answer["warnings"]
    assert max(step["solar_kw"]["roof"] for step in answer["plan"]) == 0


def test_a_lost_profile_with_no_plan_still_gives_an_order():
    answer = decided("todays_prices", None, {"portfolio.demand.load_kw": {"file": "lost.csv"}})
    assert answer["inverter"]["b"]["mode"] == "self_consume" and "lost.csv" in answer["warnings"]
