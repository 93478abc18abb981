"""`passive` and `rule` preheat for a rise in min_c, as late as they can."""

import numpy as np
import pytest
from scipy.optimize import linprog
from sites import planner_of, seconds
from small_sites import MONDAY, as_episodes, by_method, costs_of, site

import derscen
from derscen.control.rule import Passive, Thresholds
from derscen.simulate.simulator import simulate

HOUSE = {"max_kw": 3, "cop": 3, "loss_kw_per_c": 0.25, "capacity_kwh_per_c": 10, "outdoor_c": 2}
HOUSE |= {"initial_c": 17, "max_c": 23}
EVENING = {"timetable": [{"from": "17:00", "to": "22:00", "value": 21}, {"value": 16}]}


@pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])
def test_no_method_misses_the_evening_or_pays_less_than_hindsight(mode):
    raw = site(1.0, {"import_price": 0.3}, heat_pumps={"house": HOUSE | {"min_c": EVENING}})
    result = derscen.Study(mode(raw)).backtest()
    for method, columns in by_method(result).items():
        assert columns["indoor_c", "house"][17:22].min() >= 21 - 1e-5, method
    # At one price, the latest heating is the cheapest, since it loses least.
    assert costs_of(result)["passive"] == pytest.approx(costs_of(result)["hindsight"])


def coolest_c(house, hours):
    """The lowest temperatures that keep a daily band, from one LP in the powers over these hours."""
    max_kw, cop, outdoor_c, min_c = (
        np.resize(house[key], hours) for key in ("max_kw", "cop", "outdoor_c", "min_c")
    )
    kept, ages = np.exp(-0.25 / 10), np.subtract.outer(np.arange(hours), np.arange(hours))
    response = np.tril((1 - kept) * kept**ages)
    unheated_c = house["initial_c"] * kept ** np.arange(1, hours + 1) + response @ outdoor_c
    c_per_kw = response * cop / 0.25
    found = linprog(c_per_kw.sum(axis=0), -c_per_kw, unheated_c - min_c, bounds=[(0, kw) for kw in max_kw])
    return unheated_c + c_per_kw @ found.x


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "controller",
    [Passive, Thresholds().controller, Thresholds(cheap=1, shifts_loads=True).controller],
    ids=["passive", "rule", "shifting"],
)
def test_preheating_for_a_rise_just_past_the_window_is_the_least_that_does(controller, seed):
    rng = np.random.default_rng(seed)
    ranges = {"max_kw": (3, 9), "cop": (2, 4), "outdoor_c": (-6, 6)}
    house = HOUSE | {key: rng.uniform(*ends, 24).tolist() for key, ends in ranges.items()}
    house |= {"min_c": [22] * 2 + [16] * 22, "initial_c": 22, "max_c": 22.5}
    house["max_kw"][:2] = 3, 3
    # The price is never a standard deviation below its mean, so shifting finds no cheap hour.
    price = {"timetable": [{"from": "12:00", "to": "13:00", "value": 0.4}, {"value": 0.3}]}
    planner = planner_of(site(1.0, {"import_price": price}, heat_pumps={"house": house}))
    first_s = seconds(MONDAY)
    segment = planner.segment(first_s, first_s + 24 * 3600, first_s, planner.fit_for(first_s))
    assert len(segment.window) == 24

    indoor_c = simulate(segment, controller(segment.window)).levels[0, :, 0]
    assert indoor_c[-1] > 21 and indoor_c.min() < 19
    assert indoor_c == pytest.approx(coolest_c(house, 72)[:24], abs=1e-5)


def test_preheating_stops_at_max_c():
    """The pump is off for the ten hours before the evening, which no heat within the band can bridge."""
    max_kw = {"timetable": [{"from": "07:00", "to": "18:00", "value": 0}, {"value": 9}]}
    raw = site(1.0, heat_pumps={"house": HOUSE | {"min_c": EVENING, "max_kw": max_kw}})
    indoor_c = by_method(derscen.Study(raw).backtest())["passive"]["indoor_c", "house"]
    assert indoor_c[6:18] == pytest.approx(2 + 21 * np.exp(-0.025 * np.arange(12)), abs=1e-5)
