"""Whatever the sensors say, the answer is within the ratings, serves what it can, and names the trouble."""

import json
import math
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
from sites import sunny_home

import derscen
from derscen.config import config_from

DRAWS = 30
TINY = 1e-6
UNREAD = [None, "unavailable", "unknown", math.nan, math.inf, -math.inf, "", "NaN"]
TRIP = {"leaves": "07:45", "returns": "17:30", "needs_kwh": 30, "uses_kwh": 12}
HOUSE = {"max_kw": 3, "cop": 3, "loss_kw_per_c": 0.2, "capacity_kwh_per_c": 8, "outdoor_c": 8}
MIXED = {
    "portfolio.grid.import_limit_kw": 6,
    "portfolio.grid.peak_charge": {"price_per_kw": 10},
    "portfolio.storage.c": {"min_kwh": 1, "max_kwh": 5, "initial_kwh": 2, "power_kw": 2},
    "portfolio.vehicles.car": {"max_kwh": 40, "initial_kwh": 30, "charge_kw": 7, "trips": [TRIP]},
    "portfolio.heat_pumps.house": HOUSE | {"min_c": 19, "max_c": 22, "initial_c": 20},
    "horizon.periods": 8,
    "operation": {"control": "follow", "fit_days": 3, "controller": "deterministic"},
}
WEAK = {"portfolio.grid.import_limit_kw": 1, "portfolio.generators.g": {"max_kw": 1, "cost": 0.6}}
SITES = {
    "home": {},
    "known": {"operation.control": "known", "operation.controller": "rule"},
    "fixed and weak": WEAK | {"operation.control": "fixed"},
    "weak": WEAK | {"operation.controller": "hedged", "operation.fit_days": 3},
    "mixed": MIXED,
}


def sound_readings(rng, portfolio):
    """By key. Each is a value that the site could really have."""
    readings = {"demand_kw": rng.uniform(0.2, 4, 2).tolist(), "solar_kw.roof": rng.uniform(0, 3, 2).tolist()}
    readings |= {
        f"storage_kwh.{name}": rng.uniform(0, each.max_kwh) for name, each in portfolio.storage.items()
    }
    readings |= {"import_price": rng.uniform(0.1, 0.5), "export_price": rng.uniform(0, 0.1)}
    if portfolio.vehicles:
        readings |= {
            "vehicle_kwh.car": rng.uniform(0, 40),
            "indoor_c.house": rng.uniform(15, 23),
            "peak_kw": 4,
        }
    return readings


def spoiled(rng, key, value):
    """A reading that is absent, a logger's code, in the wrong unit, or of the wrong sign."""
    if isinstance(value, list) and rng.random() < 0.6:
        at = rng.integers(2)
        return [spoiled(rng, key, each) if place == at else each for place, each in enumerate(value)]
    size = max(np.max(value), 1)
    impossible = [
        65535,
        -32768,
        1e300,
        10**400,
        1000 * size,
        -1000 * size,
        f"{size} GW" if key.endswith("demand_kw") else 1e9,
    ]
    choices = [*UNREAD, *impossible]
    return choices[rng.integers(len(choices))]


def as_state(time, readings):
    state = {"time": time.isoformat()}
    for key, value in readings.items():
        quantity, _, asset = key.partition(".")
        state[quantity] = state.get(quantity, {}) | {asset: value} if asset else value
    return state


def unread(value):
    if isinstance(value, list):
        return [unread(each) for each in value]
    return value if isinstance(value, float) and 0 <= value < 50 else None


def assert_within_ratings(answer, portfolio):
    json.dumps(answer, allow_nan=False)
    for step in answer["plan"]:
        assert -TINY <= step["import_kw"] <= portfolio.grid.import_limit_kw + TINY
        assert -TINY <= step["export_kw"] <= portfolio.grid.export_limit_kw + TINY
        for name, battery in portfolio.storage.items():
            assert abs(step["storage_kw"][name]) <= battery.power_kw + TINY
            assert -TINY <= step["storage_kwh"][name] <= battery.max_kwh + TINY
        for quantity, most_kw in (
            ("vehicle_kw", 7),
            ("heat_pump_kw", 3),
            ("generator_kw", 1),
            ("solar_used_kw", 6),
        ):
            assert all(-TINY <= kw <= most_kw + TINY for kw in step[quantity].values())
    for name, order in answer["inverter"].items():
        rating_kw = portfolio.storage[name].power_kw + TINY
        assert -rating_kw <= order["min_kw"] <= order["max_kw"] <= rating_kw
        assert order["min_kw"] - TINY <= answer["storage_kw"][name] <= order["max_kw"] + TINY


def assert_all_is_served_that_could_be(answer, portfolio):
    if answer["shed_kw"] < TINY:
        return
    assert any("is shed in this period" in warning for warning in answer["warnings"])
    assert answer["import_kw"] == pytest.approx(portfolio.grid.import_limit_kw) and not answer["export_kw"]
    assert answer["solar_used_kw"] == pytest.approx(answer["solar_kw"])
    assert all(kw == pytest.approx(1) for kw in answer["generator_kw"].values())
    assert all(
        kw < TINY for each in ("vehicle_kw", "heat_pump_kw", "storage_kw") for kw in answer[each].values()
    )
    for name, battery in portfolio.storage.items():
        is_flat_out = answer["storage_kw"][name] < TINY - battery.power_kw
        assert is_flat_out or answer["storage_kwh"][name] < battery.min_kwh + TINY


@pytest.mark.parametrize("site", SITES)
def test_any_readings_spoiled_in_any_way(site):
    config, rng = config_from(sunny_home(), deepcopy(SITES[site])), np.random.default_rng(len(site))
    study, portfolio = derscen.Study(config), config.portfolio
    for hour in np.sort(rng.integers(0, 23, DRAWS)):
        time, readings = (
            pd.Timestamp("2019-10-25", tz="UTC") + pd.Timedelta(hours=hour),
            sound_readings(rng, portfolio),
        )
        keys = [
            str(key) for key in rng.choice(list(readings), rng.integers(1, len(readings) + 1), replace=False)
        ]
        bad = {key: spoiled(rng, key, readings[key]) for key in keys}
        answer = study.decide(as_state(time, readings | bad))

        warnings = " ".join(answer["warnings"])
        assert answer["controller"] == config.operation.controller and "could not" not in warnings
        is_car_out = 7 <= hour <= 16  # in UTC. It may then have no level
        assert all(key in warnings or (key == "vehicle_kwh.car" and is_car_out) for key in bad), (
            bad,
            warnings,
        )
        assert_within_ratings(answer, portfolio)
        assert_all_is_served_that_could_be(answer, portfolio)
        # What was set aside sways nothing: the answer is the one for no reading at all.
        blank = study.decide(as_state(time, readings | {key: unread(value) for key, value in bad.items()}))
        assert blank | {"warnings": []} == answer | {"warnings": []}, bad
