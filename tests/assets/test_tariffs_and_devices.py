"""Contracts, inverters, chargers and tanks, on synthetic sites that can be worked out by hand."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sites import sunny_home
from small_sites import MONDAY, as_episodes, by_method, costs_of, site
from studies import write_config

import derscen
from derscen.assets import registry
from derscen.config import config_from

PLANNERS = ("sddp", "deterministic", "hedged", "hindsight")
BATTERY = {"max_kwh": 10, "initial_kwh": 0, "power_kw": 5}
CAR = {"max_kwh": 60, "initial_kwh": 30, "charge_kw": 7}
TANK = {
    "litres": 3600 / 4.186 / 4,
    "heater_kw": 3,
    "min_c": 45,
    "max_c": 69,
    "initial_c": 45,
}  # 0.25 kWh a degree
DAYS = pd.date_range("2018-12-28", "2019-01-12", freq="h", tz="UTC", inclusive="left")


def hours(first, last, value, otherwise=0):
    return {"timetable": [{"from": f"{first}:00", "to": f"{last}:00", "value": value}, {"value": otherwise}]}


def roof(peak_kw):
    """The same every day, so that nothing is really uncertain: sun from 10:00 to 14:00."""
    return {
        "roof": {
            "capacity_kw": 10,
            "history": pd.Series(peak_kw * (DAYS.hour // 2).isin([5, 6]), DAYS, float),
        }
    }


def hourly(grid=None, **assets):
    return site(1.0, grid, **assets) | {"operation": {"fit_days": 3}}


def run(raw):
    """SDDP must come within 5% of what hindsight saves, since nothing here is uncertain."""
    result = derscen.Study(raw).backtest()
    score = result.summary.set_index("method")["like_for_like_score"]["sddp"]
    assert score >= 0.95 or np.isnan(score)
    return costs_of(result), by_method(result)


def order_at(raw, time, level_kwh, control="follow", **more):
    raw = raw | {"operation": raw["operation"] | {"control": control}}
    answer = derscen.Study(raw).decide({"time": f"{MONDAY}T{time}Z", "storage_kwh": {"b": level_kwh}} | more)
    assert not answer["warnings"]
    return tuple(answer["inverter"]["b"].values())


def test_a_battery_that_may_not_charge_from_the_grid_stores_only_the_sun():
    raw = hourly(
        demand={"load_kw": hours(18, 23, 2)},
        solar=roof(1.5),
        storage={"b": BATTERY | {"charge_from_grid": False}},
    )
    costs, methods = run(raw)
    assert [costs[method] for method in (*PLANNERS, "rule")] == approx([(10 - 6) * 0.3] * 5)
    assert all(
        (own["storage_kw", "b"] <= own["solar_used_kw", "roof"] + 1e-9).all() for own in methods.values()
    )
    for control in ("known", "follow", "fixed"):
        mode, target_kw, min_kw, _ = order_at(raw, "11:00", 1, control, solar_kw={"roof": 1.5})
        assert target_kw == 0 and min_kw <= 0 and mode in ("store_surplus", "self_consume")


def test_a_battery_that_may_not_export_covers_only_the_load():
    grid = {
        "export_limit_kw": 10,
        "import_price": hours(18, 20, 0.6, 0.1),
        "export_price": hours(18, 20, 0.5),
    }
    battery = BATTERY | {"round_trip_efficiency": 0.8}
    assert (
        run(hourly(grid, demand={"load_kw": 1}, storage={"b": battery}))[1]["sddp"]["export_kw", ""].sum() > 6
    )
    raw = hourly(grid, demand={"load_kw": 1}, storage={"b": battery | {"export_to_grid": False}})
    costs, methods = run(raw)
    assert costs["hindsight"] == approx(22 * 0.1 + 2 / 0.8 * 0.1) and costs["sddp"] == approx(
        costs["hindsight"]
    )
    assert not any(own["export_kw", ""].any() for own in methods.values())
    _, target_kw, min_kw, max_kw = order_at(raw, "18:00", 9)
    assert np.clip(target_kw - 1, min_kw, max_kw) == -1


def test_a_dear_export_does_not_stop_a_battery_that_may_not_export_from_covering_the_load():
    values = {
        "portfolio.storage.b.export_to_grid": False,
        "portfolio.grid.export_price": 0.6,
        "portfolio.grid.export_limit_kw": 1,
    }
    state = {"time": "2019-10-25T18:00Z", "storage_kwh": {"b": 8}, "demand_kw": 1.5, "solar_kw": {"roof": 0}}
    order = derscen.Study(config_from(sunny_home(), values)).decide(state)["inverter"]["b"]
    assert list(order.values()) == ["cover_load", 0, -3, 0]


def test_a_lossless_battery_cannot_launder_anothers_output():
    grid = {"export_limit_kw": 10, "import_price": 0.5, "export_price": 0.4}
    storage = {"b": BATTERY | {"initial_kwh": 10, "export_to_grid": False}, "c": BATTERY}
    for own in by_method(derscen.Study(hourly(grid, storage=storage)).backtest()).values():
        assert (own["export_kw", ""] <= np.maximum(-own["storage_kw", "c"], 0) + 1e-6).all()


def test_a_standing_charge_is_paid_once_a_day_even_when_the_clocks_change():
    raw = hourly({"daily_charge": 0.5, "import_price": 0.2}, demand={"load_kw": 1})
    raw["horizon"]["timezone"], raw["backtest"] = (
        "Europe/London",
        {"start": "2019-10-26", "end": "2019-10-27"},
    )
    bill = derscen.Study(raw).backtest()["backtest/bill"].query("method == 'sddp'")
    assert dict(zip(bill["part"], bill["cost"], strict=True)) == approx({"import": 49 * 0.2, "standing": 1})


SPOT = pd.Series(np.where(DAYS.hour < 6, -0.2, 0.1), DAYS)


@pytest.mark.parametrize("is_market", [False, True], ids=["known", "uncertain"])
def test_retail_prices_are_a_formula_of_the_markets(is_market):
    """Import is 1.5 times the spot price plus 0.2: -0.1 at night, and else 0.35. Export earns 0.05."""
    grid = {
        "export_limit_kw": 10,
        "import_price": {"data": SPOT, "scale": 1.5, "add": 0.2},
        "export_price": 0.05,
    }
    raw = hourly(grid, demand={"load_kw": 1}, storage={"b": BATTERY | {"charge_kw": 1, "max_kwh": 6}})
    if is_market:
        raw["portfolio"]["grid"]["import_price"] = 0.2
        raw["uncertainty"] = {
            "price": {"kind": "markov", "history": SPOT, "import_factor": 1.5, "export_factor": 0}
        }
    costs, methods = run(raw)
    assert costs["passive"] == approx(6 * -0.1 + 18 * 0.35)
    assert [costs[method] for method in PLANNERS] == approx([12 * -0.1 + 12 * 0.35] * 4)
    assert methods["sddp"]["import_price", ""][[0, 12]] == approx([-0.1, 0.35])
    assert methods["sddp"]["export_price", ""] == approx(0.05)
    answer = derscen.Study(raw).decide(
        {"time": f"{MONDAY}T12:00Z", "storage_kwh": {"b": 3}, "import_price": 0.8}
    )
    assert (answer["import_price"], answer["export_price"], answer["storage_kw"]["b"]) == approx(
        (0.8, 0.05, -1)
    )


def test_a_market_price_may_move_only_the_export_price():
    market = {"kind": "markov", "history": SPOT, "import_factor": 0}
    raw = hourly({"export_limit_kw": 10, "import_price": 0.3, "export_price": 0}, storage={"b": BATTERY}) | {
        "uncertainty": {"price": market}
    }
    answer = derscen.Study(raw).decide(
        {"time": f"{MONDAY}T12:00Z", "storage_kwh": {"b": 10}, "export_price": 0.9}
    )
    assert (answer["import_price"], answer["export_price"], answer["period_cost"]) == approx((0.3, 0.9, -4.5))
    assert not answer["warnings"]


def test_a_battery_catches_what_a_hybrid_inverter_would_clip():
    limits = {"inverter": {"assets": ["b", "roof"], "max_kw": 5}}
    grid = {"export_limit_kw": 20, "import_price": 0.3, "export_price": 0.1}
    raw = hourly(grid, solar=roof(7), storage={"b": BATTERY | {"wear_cost": 0.01}}, shared_limits=limits)
    costs, methods = run(raw)
    assert costs["passive"] == approx(-4 * 5 * 0.1) and costs["hindsight"] == approx(-4 * 7 * 0.1 + 8 * 0.01)
    assert all(
        (own["solar_used_kw", "roof"] - own["storage_kw", "b"]).max() <= 5 + 1e-6 for own in methods.values()
    )


@pytest.mark.parametrize("controller", ["sddp", "rule"])
def test_behind_a_hybrid_inverter_a_battery_gives_what_the_sun_leaves_room_for(controller):
    limits = {"inverter": {"assets": ["b", "roof"], "max_kw": 5}}
    grid = {"import_price": hours(10, 12, 0.9, 0.1)}
    raw = hourly(grid, demand={"load_kw": 9}, solar=roof(4), storage={"b": BATTERY}, shared_limits=limits)
    raw["operation"]["controller"] = controller
    answer = derscen.Study(raw).decide(
        {"time": f"{MONDAY}T11:00Z", "storage_kwh": {"b": 10}, "solar_kw": {"roof": 4}}
    )
    assert (answer["storage_kw"]["b"], answer["solar_used_kw"]["roof"]) == approx((-1, 4))
    assert answer["inverter"]["b"]["min_kw"] == approx(-1)


def test_two_chargers_share_a_fuse():
    trip = {"leaves": "08:00", "returns": "24:00", "needs_kwh": 54, "uses_kwh": 0}
    cars = {name: CAR | {"max_kwh": 54, "trips": [trip]} for name in ("one", "two")}
    costs, methods = run(hourly(vehicles=cars, shared_limits={"fuse": {"assets": [*cars], "max_kw": 7}}))
    assert list(costs.values()) == approx([42 * 0.1 + 6 * 0.3] * 6)
    assert all(
        (own["vehicle_kw", "one"] + own["vehicle_kw", "two"]).max() <= 7 + 1e-6 for own in methods.values()
    )


@pytest.mark.parametrize(
    ("limit", "least_kw", "powers_kw"),
    [("fuse", 0, [3.5, 3.5]), ("grid", 0, [3.5, 3.5]), ("fuse", 4, [0, 7])],
)
def test_chargers_keep_their_limit_in_a_period_in_which_the_cars_leave(limit, least_kw, powers_kw):
    """Each needs 7 kW for half an hour, which on the mean of the hour would fit."""
    trip = {"leaves": "07:30", "returns": "17:00", "needs_kwh": 33.5, "uses_kwh": 5}
    cars = {name: CAR | {"min_charge_kw": least_kw, "trips": [trip]} for name in "ab"}
    limits = {"fuse": {"assets": [*cars], "max_kw": 7}} if limit == "fuse" else {}
    raw = hourly({"import_limit_kw": 7 if limit == "grid" else 99}, vehicles=cars, shared_limits=limits)
    answer = derscen.Study(raw).decide({"time": f"{MONDAY}T07:00Z", "vehicle_kwh": {"a": 30, "b": 30}})
    assert (
        list(answer["while_connected_kw"].values()) == approx(powers_kw) and "is cut" in answer["warnings"][0]
    )


def test_batteries_with_no_level_keep_a_shared_limit_together():
    raw = hourly(
        demand={"load_kw": 1},
        storage={"b": BATTERY, "c": BATTERY},
        shared_limits={"i": {"assets": ["b", "c"], "max_kw": 5}},
    )
    orders = derscen.Study(raw).decide({"time": f"{MONDAY}T12:00Z"})["inverter"].values()
    assert (
        sum(each["min_kw"] for each in orders) >= -5 - 1e-9
        and sum(each["max_kw"] for each in orders) <= 5 + 1e-9
    )


def test_a_car_is_off_or_charges_at_its_least_power():
    """It lacks 1 kWh, and must buy 4."""
    trip = {"leaves": "08:00", "returns": "24:00", "needs_kwh": 31, "uses_kwh": 0}
    raw = hourly(vehicles={"car": CAR | {"min_charge_kw": 4, "trips": [trip]}})
    result = derscen.Study(raw).backtest({"own": lambda _: {"vehicle_kw": {"car": 2}}})
    assert costs_of(result)["hindsight"] == approx(4 * 0.1) and costs_of(result)["own"] == approx(4 * 0.3)
    for own in by_method(result).values():
        assert (own["vehicle_kw", "car"][own["vehicle_kw", "car"] > 0] >= 4 - 1e-6).all()
    assert result.summary.set_index("method")["like_for_like_score"].fillna(1)["sddp"] >= 0.95


def test_a_car_that_lacks_a_trifle_still_gets_it():
    trip = {"leaves": "08:00", "returns": "24:00", "needs_kwh": 30.001, "uses_kwh": 0}
    raw = hourly({"import_price": 0.3}, vehicles={"car": CAR | {"min_charge_kw": 4, "trips": [trip]}})
    raw["backtest"]["methods"] = ["sddp", "rule"]
    assert (
        not derscen.Study(raw)
        .backtest({"own": lambda _: {"vehicle_kw": {"car": 0}}})
        .summary["missed_kwh"]
        .any()
    )


def test_a_car_that_must_leave_full_does_not_stop_just_short():
    """Flat out it would reach 58 of 60 kWh, and then be unable to charge at 4 kW."""
    trip = {"leaves": "08:00", "returns": "24:00", "needs_kwh": 60, "uses_kwh": 0}
    costs, methods = run(hourly(vehicles={"car": CAR | {"min_charge_kw": 4, "trips": [trip]}}))
    assert list(costs.values()) == approx([30 * 0.1] * 6)
    assert methods["passive"]["vehicle_kw", "car"][:5] == approx([7, 7, 7, 5, 4])


def test_a_dated_trip_replaces_the_weekly_one_that_it_overlaps():
    weekly = {"leaves": "08:00", "returns": "17:00", "needs_kwh": 30, "uses_kwh": 10}
    dated = {
        "date": "2019-01-08",
        "return_date": "2019-01-09",
        "leaves": "05:30",
        "returns": "09:00",
        "needs_kwh": 58,
        "uses_kwh": 50,
    }
    raw = hourly(vehicles={"car": CAR | {"trips": [weekly, dated]}}) | {
        "backtest": {"start": MONDAY, "end": "2019-01-09"}
    }
    costs, methods = run(raw)
    assert costs["hindsight"] == approx((58 - 30 + 10) * 0.1 + 0 * 0.3)
    for own in methods.values():
        assert (
            own["vehicle_kwh", "car"][24 + 5] >= 8 - 1e-6
            and not own["vehicle_kw", "car"][24 + 6 : 48 + 9].any()
        )
        assert own["vehicle_kw", "car"][24 + 5] <= 3.5 + 1e-9 and not own["violation_kwh", ""].any()


def test_peak_charges_apply_in_their_own_hours_above_their_allowance():
    """The load is 6 kW for two morning hours, and 5 kW for two evening ones. The battery gives 2 kW."""
    load = {
        "timetable": [
            {"from": "08:00", "to": "10:00", "value": 6},
            {"from": "17:00", "to": "19:00", "value": 5},
            {"value": 1},
        ]
    }
    evening = {
        "price_per_kw": 10,
        "during": {"from": "17:00", "to": "19:00", "days": ["mon", "tue"]},
        "free_kw": 2.5,
    }
    charges = [
        evening,
        {"price_per_kw": 1},
        {"price_per_kw": 99, "during": [{"days": ["sun"]}, {"months": [6]}]},
    ]
    raw = hourly(
        {"import_price": 0.1, "peak_charge": charges},
        demand={"load_kw": load},
        storage={"b": BATTERY | {"power_kw": 2}},
    )
    result = derscen.Study(raw).backtest()
    peaks = result["backtest/bill"].query("part == 'peak'").set_index("method")["cost"]
    assert peaks["passive"] == approx(10 * (5 - 2.5) + 6)
    assert peaks[[*PLANNERS, "rule"]].tolist() == approx([10 * (3 - 2.5) + 4] * 5)
    assert result.summary.set_index("method")["like_for_like_score"]["sddp"] >= 0.95
    state = {"peak_kw": 0, "peak_2_kw": 4, "peak_3_kw": 0}
    mode, target_kw, min_kw, max_kw = order_at(raw, "17:00", 10, **state)
    assert np.clip(target_kw - 5, min_kw, max_kw) == -2 and mode != "hold"


@pytest.mark.parametrize("mode", [lambda raw: raw, as_episodes], ids=["continuous", "episodic"])
def test_a_reserve_is_kept_however_dear_the_hour(mode):
    battery = BATTERY | {"initial_kwh": 2, "reserve_kwh": hours(16, 22, 8, 2)}
    raw = hourly({"import_price": hours(17, 19, 1, 0.1)}, demand={"load_kw": 3}, storage={"b": battery})
    result = derscen.Study(mode(raw)).backtest()
    costs = costs_of(result)
    assert costs["hindsight"] == approx((22 * 3 + 2) * 0.1 + (6 - 2) * 1) and costs["sddp"] == approx(
        costs["hindsight"]
    )
    for own in by_method(result).values():
        assert own["storage_kwh", "b"][16:22].min() >= 8 - 1e-6 and own["storage_kwh", "b"].min() >= 2 - 1e-6
    if "operation" in mode(raw):
        assert order_at(raw, "17:00", 9)[2] == approx(-1)


@pytest.mark.parametrize("control", ["known", "follow"])
def test_a_reserve_is_used_rather_than_shed_demand(control):
    grid = {"import_limit_kw": hours(12, 18, 0, 10), "import_price": 0.2}
    raw = hourly(
        grid,
        demand={"load_kw": 1},
        solar=roof(0.5),
        storage={"b": BATTERY | {"initial_kwh": 10, "reserve_kwh": 9}},
    )
    raw["operation"]["control"] = control
    result = derscen.Study(raw).backtest()
    for method in (*PLANNERS, "rule"):
        own = by_method(result)[method]
        assert not own["shed_kw", ""].any() and own["storage_kwh", "b"][18:].min() >= 9 - 1e-6, method
    assert any("below its reserve" in warning for warning in result.warnings)


def test_a_reserve_is_begun_in_time_behind_a_small_inverter():
    battery = BATTERY | {"reserve_kwh": hours(16, 22, 8)}
    raw = hourly(
        demand={"load_kw": 1}, storage={"b": battery}, shared_limits={"i": {"assets": ["b"], "max_kw": 2}}
    )
    _, methods = run(raw)
    assert methods["passive"]["storage_kw", "b"][12:18] == approx([0, 2, 2, 2, 2, 0])
    assert all(own["storage_kwh", "b"][16:22].min() >= 8 - 1e-6 for own in methods.values())


def test_a_rule_that_may_not_charge_from_the_grid_holds_the_coming_reserve():
    battery = BATTERY | {"initial_kwh": 10, "charge_from_grid": False, "reserve_kwh": hours(20, 22, 7)}
    _, methods = run(hourly(demand={"load_kw": 1}, solar=roof(1), storage={"b": battery}))
    assert all(own["storage_kwh", "b"][20:22].min() >= 7 - 1e-6 for own in methods.values())


def test_a_tank_is_heated_at_night():
    """It holds 6 kWh between its limits, and 8 are drawn in the day."""
    costs, methods = run(hourly(water_tanks={"tank": TANK | {"draw_kw": hours(7, 23, 0.5)}}))
    assert costs["passive"] == approx(8 * 0.3) and methods["passive"]["tank_c", "tank"] == approx(45)
    assert [costs[method] for method in (*PLANNERS, "rule")] == approx([6 * 0.1 + 2 * 0.3] * 5)


def test_a_thermostat_heats_ahead_of_a_bath_that_outruns_the_heater():
    _, methods = run(hourly(water_tanks={"tank": TANK | {"draw_kw": hours(20, 21, 8)}}))
    assert methods["passive"]["heater_kw", "tank"][17:22] == approx([0, 2, 3, 3, 0])


def test_a_tank_loses_heat_and_may_have_a_heat_pump():
    tank = TANK | {"draw_kw": 0.3, "loss_kw_per_c": 0.004, "cop": 2}
    assert run(hourly(water_tanks={"tank": tank}))[1]["passive"]["heater_kw", "tank"] == approx(
        (0.3 + 25 * 0.004) / 2
    )


def test_a_tanks_draw_may_be_uncertain():
    draws_kw = pd.Series(
        np.random.default_rng(0).uniform(0, 2, len(DAYS)) * DAYS.hour.isin([7, 8, 19, 20]), DAYS
    )
    raw = hourly(water_tanks={"tank": TANK | {"history": draws_kw, "initial_c": 57}})
    raw["operation"] = {"fit_days": 7, "control": "follow"}
    result = derscen.Study(raw).backtest()
    for own in by_method(result).values():
        assert np.diff(own["tank_c", "tank"], prepend=57) == approx(
            4 * (own["heater_kw", "tank"] - draws_kw[MONDAY].to_numpy()), abs=1e-6
        )
        assert own["tank_c", "tank"].min() >= 45 - 1e-6
    assert costs_of(result)["sddp"] < 0.6 * costs_of(result)["passive"]
    answer = derscen.Study(raw).decide(
        {"time": f"{MONDAY}T12:00Z", "tank_c": {"tank": 12}, "draw_kw": {"tank": 0}}
    )
    assert answer["heater_kw"] == approx({"tank": 3})


def test_a_program_may_still_register_its_own_water_tanks(monkeypatch):
    class Own(derscen.Asset):
        kw: derscen.Positive

        def build(self, period):
            drawn = period.variable(self.kw, self.kw)
            return derscen.Part(supply_kw=-drawn, readings={"own_kw": drawn})

    monkeypatch.setattr(registry, "_KINDS", dict(registry.registered()))
    derscen.register_kind("water_tanks", Own)
    assert derscen.Study(hourly(water_tanks={"t": {"kw": 2}})).decide({"time": "now"})["own_kw"] == {"t": 2}


TRIP = {"leaves": "08:00", "returns": "17:00", "uses_kwh": 5}


@pytest.mark.parametrize(
    ("assets", "words"),
    [
        ({"storage": {"b": BATTERY | {"reserve_kwh": hours(1, 2, 11)}}}, "reserve_kwh: 11 is above max_kwh"),
        (
            {"storage": {"b": BATTERY}, "shared_limits": {"i": {"assets": ["b", "rof"], "max_kw": 5}}},
            "no asset called 'rof'",
        ),
        (
            {"storage": {"b": BATTERY}, "shared_limits": {"i": {"assets": ["b", "b"], "max_kw": 5}}},
            "appears 2 times",
        ),
        ({"vehicles": {"c": CAR | {"min_charge_kw": 8}}}, "min_charge_kw: 8 is above charge_kw"),
        (
            {
                "vehicles": {"c": CAR | {"min_charge_kw": 4}},
                "shared_limits": {"f": {"assets": ["c"], "max_kw": 3}},
            },
            "could never charge",
        ),
        ({"vehicles": {"c": CAR | {"trips": [TRIP | {"date": MONDAY, "days": ["tue"]}]}}}, "Keep only one"),
        ({"vehicles": {"c": CAR | {"trips": [TRIP | {"date": MONDAY}] * 2}}}, "overlaps trip 1"),
        (
            {"vehicles": {"c": CAR | {"trips": [TRIP | {"date": MONDAY, "return_date": "2019-01-06"}]}}},
            "return before it leaves",
        ),
        ({"water_tanks": {"t": TANK | {"draw_kw": 1, "min_c": 70}}}, "is above max_c"),
        ({"water_tanks": {"t": TANK | {"draw_kw": 4}}}, "the heater gives only 3"),
        ({"water_tanks": {"t": TANK}}, "draw_kw: missing"),
        (
            {
                "grid": {
                    "peak_charge": [{"price_per_kw": 1}, {"price_per_kw": 1, "during": {"form": "17:00"}}]
                }
            },
            "Did you mean from",
        ),
        (
            {
                "flexible_loads": {"p": {"baseline_kw": 9, "shift_limit": 0.1}},
                "shared_limits": {"f": {"assets": ["p"], "max_kw": 5}},
            },
            "must draw",
        ),
    ],
)
def test_check_refuses_a_contradiction(cli, tmp_path, assets, words):
    printed = cli("check", write_config(tmp_path, hourly(**assets)), "--out", tmp_path / "out", code=2)
    assert words in printed.err and printed.err.count("error:") == 1


def test_the_report_shows_the_new_assets_and_charges(tmp_path):
    battery = BATTERY | {"charge_from_grid": False, "reserve_kwh": 1, "initial_kwh": 1}
    grid = {
        "daily_charge": 0.5,
        "peak_charge": [{"price_per_kw": 2, "free_kw": 1}, {"price_per_kw": 3, "during": {"to": "09:00"}}],
    }
    limits = {"<inverter>": {"assets": ["b", "roof"], "max_kw": 5}}
    raw = hourly(
        grid,
        storage={"b": battery},
        solar=roof(2),
        water_tanks={"t": TANK | {"draw_kw": 0.3}},
        shared_limits=limits,
    )
    raw["backtest"]["methods"] = ["rule", "hindsight"]
    study = derscen.Study(raw, out=tmp_path)
    study.backtest()
    page = study.report()[0].read_text("utf-8")
    for words in (
        "standing charge",
        "water tank",
        "no charging from the grid",
        "&lt;inverter&gt;",
        "peak above 1 kW",
    ):
        assert words in page
