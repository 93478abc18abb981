"""Tariffs, vehicles and heat pumps, against calculations by hand."""

import re

import numpy as np
import pandas as pd
import pytest
from small_sites import MONDAY, NIGHT_RATE, as_episodes, by_method, costs_of, site

import derscen
from derscen.assets.vehicle import Vehicle
from derscen.clock import Clock
from derscen.config import Timetable, config_from
from derscen.paper.episodes import RecordedEpisodes
from derscen.paper.uncertainty.fit import given_models

TRIP = {"leaves": "08:00", "returns": "16:00", "needs_kwh": 30, "uses_kwh": 20}
VAN = {"max_kwh": 40, "initial_kwh": 10, "charge_kw": 5, "trips": [TRIP]}
HOUSE = {
    **{"max_kw": 4, "cop": 3, "loss_kw_per_c": 0.2, "capacity_kwh_per_c": 10},
    **{"outdoor_c": 4, "min_c": 19, "max_c": 22, "initial_c": 19},
}
BATTERY = {"max_kwh": 4, "initial_kwh": 0, "power_kw": 3}
MODES = pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])


def london(first, step_hours, count):
    return Clock(int(pd.Timestamp(first).timestamp()), step_hours, count, "Europe/London")


def approx(values):
    return pytest.approx(values, abs=1e-5)


@pytest.mark.parametrize(
    ("entry", "clock", "expected"),
    [
        ({"from": "23:00", "to": "01:00"}, london("2019-01-07T22:00Z", 1, 4), [0, 1, 1, 0]),
        ({"from": "23:00", "to": "01:00"}, london("2019-07-07T21:00Z", 1, 4), [0, 1, 1, 0]),
        ({"from": "00:30", "to": "02:15"}, london("2019-01-07T00:00Z", 1, 3), [0.5, 1, 0.25]),
        ({"from": "01:00", "to": "03:00"}, london("2019-03-31T00:00Z", 1, 3), [0, 1, 0]),
        ({"from": "01:00", "to": "02:00"}, london("2019-10-26T23:00Z", 1, 4), [0, 1, 1, 0]),
        ({"from": "01:00", "to": "02:00"}, london("2019-10-26T23:00Z", 4, 1), [0.5]),
        ({"from": "02:00", "to": "04:00"}, london("2019-03-31T00:00Z", 2, 2), [0.5, 0.5]),
        (
            {"from": "22:00", "to": "02:00", "days": ["mon"]},
            london("2019-01-07T00:00Z", 12, 3),
            [1 / 6, 1 / 6, 0],
        ),
        ({"months": [4]}, london("2019-03-31T22:00Z", 1, 2), [0, 1]),
        ({"months": [4]}, london("2019-03-31T00:00Z", 24, 1), [1 / 24]),
    ],
)
def test_a_timetable_gives_each_periods_mean_on_the_local_clock(entry, clock, expected):
    timetable = Timetable.model_validate({"timetable": [entry | {"value": 1}, {"value": 0}]})
    assert timetable.over(clock).tolist() == approx(expected)


@pytest.mark.parametrize("first", ["2019-03-31T00:00Z", "2019-10-26T23:00Z"])
def test_a_trip_in_a_clock_change_leaves_once_wherever_a_window_begins(first):
    van, whole = Vehicle.model_validate(VAN | {"trips": [TRIP | {"leaves": "01:30"}]}), london(first, 1, 6)
    uses_kwh = van._duties(whole)[2]
    assert uses_kwh.sum() == 20
    for period in range(1, 4):
        assert van._duties(whole.part(period, 6))[2].tolist() == uses_kwh[period:].tolist()


def test_timetables_and_trips_take_units():
    price = {"timetable": [{"from": "7am", "to": "23:00", "value": "15 p/kWh"}, {"value": "£80/MWh"}]}
    van = VAN | {"charge_kw": "11000 W", "wear_cost": "2 p/kWh", "trips": [TRIP | {"uses_kwh": "0.02 MWh"}]}
    house = HOUSE | {
        "max_kw": {"timetable": [{"value": "11 kW"}]},
        "min_c": {"timetable": [{"value": "68 F"}]},
    }
    grid = {"import_price": price, "peak_charge": {"price_per_kw": "£20000/MW"}}
    read = config_from(site(grid=grid, vehicles={"van": van}, heat_pumps={"house": house})).portfolio
    van, house = read.vehicles["van"], read.heat_pumps["house"]
    assert [entry.value for entry in read.grid.import_price.timetable] == [0.15, 0.08]
    assert (van.charge_kw, van.wear_cost, van.trips[0].uses_kwh) == (11, 0.02, 20)
    assert (house.max_kw.timetable[0].value, house.min_c.timetable[0].value) == (11, 20)
    assert read.grid.peak_charge.price_per_kw == 20


@MODES
def test_a_vehicle_charges_at_night_and_a_passive_one_on_arrival(mode):
    result = derscen.Study(mode(site(vehicles={"van": VAN}))).backtest()
    passive, costs = by_method(result)["passive"], costs_of(result)
    assert passive["vehicle_kw", "van"].tolist() == approx([5, 5, 5, 0, 0, 0, 0, 0, 5, 5, 0, 0])
    assert costs["passive"] == approx(30 * 0.1 + 20 * 0.3)
    assert costs["hindsight"] == approx(20 * 0.1)  # the next night is enough for the next trip
    assert costs["sddp"] <= 30 * 0.1 + 1e-5


@MODES
def test_a_level_out_of_reach_gets_the_most_charge_and_no_energy_from_nowhere(mode):
    raw = site(vehicles={"van": VAN | {"charge_kw": 0.5}})
    result = derscen.Study(mode(raw)).backtest()
    for method, columns in by_method(result).items():
        assert columns["vehicle_kw", "van"].tolist() == approx([0.5] * 4 + [0] * 4 + [0.5] * 4), method
        assert columns["vehicle_kwh", "van"].tolist() == approx([11, 12, 13, 14, 0, 0, 0, 0, 1, 2, 3, 4]), (
            method
        )
        assert columns["violation_kwh", ""][3] == approx(40 - 14), method  # the next trip wants it full
    assert any("violation" in warning for warning in result.warnings)


@MODES
def test_a_passive_thermostat_coasts_down_to_the_minimum_and_holds_it(mode):
    result = derscen.Study(
        mode(site(heat_pumps={"house": HOUSE | {"initial_c": 4 + 15 * np.exp(0.08)}}))
    ).backtest()
    passive = by_method(result)["passive"]
    assert passive["heat_pump_kw", "house"].tolist() == approx([0, 0] + [0.2 * 15 / 3] * 10)
    assert passive["indoor_c", "house"][1:].tolist() == approx([19] * 11)
    assert costs_of(result)["hindsight"] < costs_of(result)["passive"] - 1


@MODES
def test_a_band_out_of_reach_is_missed_by_as_little_as_possible(mode):
    """The grid gives 0.5 kW, which holds 11.5 °C. An empty battery has nothing to add."""
    raw = site(grid={"import_limit_kw": 0.5}, heat_pumps={"house": HOUSE}, storage={"battery": BATTERY})
    result = derscen.Study(mode(raw)).backtest()
    indoor_c = 11.5 + 7.5 * np.exp(-0.04 * np.arange(1, 13))
    for method, columns in by_method(result).items():
        assert columns["indoor_c", "house"].tolist() == approx(indoor_c.tolist()), method
        assert columns["storage_kwh", "battery"].tolist() == approx([0] * 12), method
        assert columns["violation_kwh", ""].tolist() == pytest.approx((19 - indoor_c) * 10 / 3), method
    assert any("violation" in warning for warning in result.warnings)


@MODES
def test_passive_sheds_nothing_for_a_peak_charge_or_to_charge_a_vehicle(mode):
    grid = {"import_limit_kw": 4, "import_price": 0.1, "peak_charge": {"price_per_kw": 20}}
    raw = site(grid=grid, demand={"load_kw": 2}, vehicles={"van": VAN | {"trips": []}})
    result = derscen.Study(mode(raw)).backtest()
    assert by_method(result)["passive"]["vehicle_kw", "van"].tolist() == approx([2] * 7 + [1] + [0] * 4)
    assert costs_of(result)["passive"] == approx(0.1 * (48 + 30) + 4 * 20)


def test_export_above_import_earns_only_what_a_meter_can():
    grid = {"import_limit_kw": 5, "export_limit_kw": 5, "import_price": [0.06, 0.30], "export_price": 0.15}
    portfolio = {"grid": grid, "demand": {"load_kw": 1}, "storage": {"b": BATTERY}}
    study = derscen.Study({"horizon": {"periods": 2}, "portfolio": portfolio, "starts": [0]})
    assert study.run("train-sddp").summary["simulated_cost"].item() == approx(4 * 0.06 - 2 * 0.15)
    answer = study.decide({"period": 1, "storage_kwh": {"b": 0}})
    assert (answer["import_kw"], answer["export_kw"]) == approx((4, 0))


@MODES
def test_no_plan_counts_on_importing_and_exporting_at_once(mode):
    """Doing both would make a stored kWh worth 0.15 in the evening. In truth it saves 0.06, and costs 0.1."""
    grid = {
        "import_limit_kw": 10,
        "export_limit_kw": 10,
        "import_price": [0.1, 0.06],
        "export_price": [0, 0.15],
    }
    raw = site(12.0, grid=grid, demand={"load_kw": 5}, storage={"b": BATTERY})
    result = derscen.Study(mode(raw)).backtest()
    for method in ("sddp", "deterministic", "hindsight"):
        assert by_method(result)[method]["storage_kw", "b"][0] == approx(0), method


def live(raw):
    """A function from an hour of the Monday and readings to the answer."""
    study = derscen.Study(raw)
    if "operation" in raw:
        return lambda hour, **state: study.decide({"time": f"{MONDAY}T{hour:02}:00Z", **state})
    study.run("train-sddp")
    return lambda hour, **state: study.decide({"period": hour // 2 + 1, **state})


@MODES
def test_decide_takes_a_vehicle_that_is_away_or_back_early(mode):
    price = {"timetable": [{"from": "12:00", "to": "14:00", "value": -0.1}, *NIGHT_RATE["timetable"]]}
    decide = live(mode(site(grid={"import_price": price}, vehicles={"van": VAN})))
    assert decide(4, vehicle_kwh={"van": 10})["vehicle_kw"] == approx({"van": 5})
    for away in (
        {"vehicle_kwh": {"van": "away"}},
        {"vehicle_kwh": {"van": 10}, "vehicle_home": {"van": False}},
    ):
        assert decide(4, **away)["vehicle_kw"] == {"van": 0}
    assert decide(12)["vehicle_kw"] == {"van": 0}
    assert decide(12, vehicle_kwh={"van": 10}, vehicle_home={"van": True})["vehicle_kw"] == approx({"van": 5})
    unread = decide(4, vehicle_kwh={"van": None})
    assert (
        unread["vehicle_kw"] == approx({"van": 5})
        and "vehicle_kwh.van has no reading" in unread["warnings"][0]
    )

    late = decide(6, vehicle_kwh={"van": "12000 Wh"})
    assert late["vehicle_kw"] == approx({"van": 5})
    assert any("vehicle_kwh.van" in warning and "8 kWh" in warning for warning in late["warnings"])


@MODES
def test_decide_speaks_of_each_level_in_its_own_unit(mode):
    decide = live(mode(site(grid={"peak_charge": {"price_per_kw": 1}}, heat_pumps={"house": HOUSE})))
    answer = decide(10, indoor_c={"house": "50 F"}, peak_kw=120)
    assert answer["heat_pump_kw"] == approx({"house": 4})
    warnings, miss_c = " ".join(answer["warnings"]), 19 - (64 - 54 * np.exp(-0.04))
    assert "indoor_c.house is 10, outside its range of 18 to 23 °C" in warnings
    assert "peak_kw is 120, outside its range of 0 to 100 kW." in warnings
    assert float(re.search(r"(?:up to|will be) ([\d.]+) °C", warnings)[1]) == pytest.approx(miss_c, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "periods", "groups"),
    [
        ({"grid": {"import_price": 0.1}}, 12, [[0, 1, 2, 3]]),
        ({}, 24, [[0, 1]]),
        ({}, 6, [[0, 2, 4, 6], [1, 3, 5, 7]]),
        ({"vehicles": {"van": VAN | {"trips": [TRIP | {"days": ["thu"]}]}}}, 12, [[0, 1, 3], [2]]),
        (
            {"grid": {"import_price": {"timetable": [{"months": [2], "value": 1}, {"value": 2}]}}},
            12,
            [[0, 1, 2], [3]],
        ),
        ({"grid": {"peak_charge": {"price_per_kw": 1}}}, 24, [[0], [1]]),
        (
            {
                "grid": {"import_price": 0.1},
                "flexible_loads": {"a": {"baseline_kw": 1, "shift_limit": 1, "recovery_hours": 24}},
            },
            8,
            [[0, 2, 3, 5], [1, 4]],
        ),
    ],
)
def test_episodes_share_a_policy_only_if_the_clock_asks_the_same_of_them(changes, periods, groups):
    raw = as_episodes(site(**changes)) | {"backtest": {"start": "2019-01-29", "end": "2019-02-01"}}
    config = config_from(raw, {"horizon.periods": periods})
    assert [
        group.numbers.tolist() for group in RecordedEpisodes.load(config).groups(given_models(config))
    ] == groups


@pytest.mark.parametrize("start", [None, MONDAY])
def test_a_study_on_the_clock_warns_if_it_has_no_start(start):
    config = config_from(as_episodes(site(12.0)), {"horizon.start": start})
    warnings = " ".join(derscen.Study(config).run("train-sddp").warnings)
    assert ("horizon.start is not set, but portfolio.grid.import_price" in warnings) == (start is None)


def van(**changes):
    return {"vehicles": {"x": VAN | changes}}


def house(**changes):
    return {"heat_pumps": {"x": HOUSE | changes}}


def battery(**changes):
    return {"storage": {"x": BATTERY | changes}}


@pytest.mark.parametrize(
    ("assets", "message"),
    [
        (van(initial_kwh=50), "initial_kwh: 50 is outside"),
        (van(min_kwh=50), "min_kwh: 50 is above max_kwh"),
        (van(trips=[TRIP | {"needs_kwh": 41}]), "41 is more than the battery's 40 kWh"),
        (van(min_kwh=5, trips=[TRIP | {"uses_kwh": 36}]), "36 is more than the battery's 35 kWh"),
        (van(trips=[TRIP | {"returns": "08:00"}]), "08:00 is also when it leaves"),
        (van(trips=[TRIP | {"leaves": "24:00", "returns": "00:00"}]), "is also when it leaves"),
        (van(trips=[TRIP | {"leaves": "25:00"}]), "is not a time of day"),
        (van(trips=[TRIP | {"days": ["mno"]}]), "is not a day of the week"),
        (van(trips=[TRIP | {"uses_kwh": "3 kW"}]), "is not in a unit of energy"),
        (
            van(
                trips=[
                    TRIP | {"days": ["mon"]},
                    TRIP | {"leaves": "22:00", "returns": "09:00", "days": ["sun"]},
                ]
            ),
            "overlaps trip 1",
        ),
        (house(min_c=23), "min_c, 23, is above max_c, 22"),
        (house(min_c=[19] * 11 + [23]), "min_c, 23, is above max_c, 22"),
        (
            house(min_c={"timetable": [{"months": [1], "value": 23}, {"value": 19}]}),
            "min_c, 23, is above max_c, 22",
        ),
        (house(cop=0), "is too small"),
        (
            house(cop={"timetable": [{"to": "06:00", "value": 3}, {"value": 0}]}),
            "cop.timetable.value: item 2: 0",
        ),
        (house(cop={"timetable": [{"to": "06:00", "value": 3}]}), "no entry applies at 06:00 on a Monday"),
        (house(cop={"timetable": [{"from": "06:00", "to": "06:00", "value": 3}]}), "the entry begins"),
        (house(capacity_kwh_per_c=0), "is too small"),
        (house(outdoor_c=-300), "outdoor_c: -300 is too small"),
        (house(initial_c=-300.5), "initial_c: -300.5 is too small"),
        (battery(round_trip_efficiency=0.9, charge_efficiency=0.9), "round_trip_efficiency is given too"),
        (battery(charge_kw=1, discharge_kw=1), "are both given"),
        (battery(power_kw=None, charge_kw=1), "power_kw: missing"),
        (battery(wear_cost=-1), "is too small"),
        (
            {"flexible_loads": {"x": {"baseline_kw": 1, "shift_limit": 1, "recovery_hours": 3}}},
            "no second period",
        ),
    ],
)
def test_a_refusal_names_the_asset(assets, message):
    with pytest.raises(derscen.InputError) as refusal:
        derscen.Study(site(**assets)).backtest()
    (problem,) = refusal.value.problems
    assert f"portfolio.{next(iter(assets))}.x" in problem
    assert message in problem
