"""Random portfolios with every kind and tariff, against the oracle."""

import numpy as np
import pandas as pd
import pytest
from asset_oracle import DAYS, Calendar, audit, least_cost, path, tree
from small_sites import by_method, columns_of, columns_of_answers, costs_of

import derscen

WIND_KW, OUTCOMES_KW = 12.0, (1.0, 9.0)
# Two days each: a month's end, with and without a clock change, and a weekend's start.
SPANS = [
    ("2019-01-31", "2019-02-01"),
    ("2019-03-31", "2019-04-01"),
    ("2019-10-26", "2019-10-27"),
    ("2019-11-01", "2019-11-02"),
]


def random_site(seed, step_hours, is_convex):
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return round(float(rng.uniform(low, high)), 3)

    def time(low, high):
        half_hours = int(rng.integers(2 * low, 2 * high)) % 48
        return f"{half_hours // 2:02}:{half_hours % 2 * 30:02}"

    def days():
        return rng.choice(DAYS, 5, replace=False).tolist()

    def timetable(night, evening, otherwise):
        entries = [
            {"from": time(21, 24), "to": time(4, 7), "value": night},
            {
                "from": time(15, 18),
                "to": time(19, 21),
                "days": days(),
                "months": [1, 3, 4, 11],
                "value": evening,
            },
        ]
        return {"timetable": [*entries, {"value": otherwise}]}

    def cell(size_kwh):
        losses = {"charge_efficiency": draw(0.85, 1), "discharge_efficiency": draw(0.85, 1)}
        return (losses if rng.integers(2) else {"round_trip_efficiency": draw(0.75, 0.95)}) | {
            "min_kwh": draw(0, 0.1 * size_kwh),
            "max_kwh": size_kwh,
            "initial_kwh": draw(0.6 * size_kwh, 0.8 * size_kwh),
            "charge_kw": draw(0.15 * size_kwh, 0.25 * size_kwh),
            "discharge_kw": draw(0.05 * size_kwh, 0.4 * size_kwh),
            "wear_cost": draw(0, 0.04),
        }

    def vehicle(leaves, returns):
        trip = {"leaves": leaves, "returns": returns, "days": days()}
        return cell(40) | {"trips": [trip | {"needs_kwh": draw(20, 38), "uses_kwh": draw(5, 18)}]}

    night_price = draw(-0.08, -0.02) if seed % 4 == 3 and not is_convex else draw(0.06, 0.1)
    grid = {
        "import_limit_kw": 60,
        "export_limit_kw": draw(2, 10),
        "import_price": timetable(night_price, draw(0.35, 0.5), draw(0.18, 0.25)),
        "export_price": draw(0.01, 0.05) if is_convex else draw(0.11, 0.16),
    }
    if seed % 3 != 2:
        grid["peak_charge"] = {"price_per_kw": draw(0.2, 3)}
    house = {
        "max_kw": draw(8, 10),
        "cop": timetable(draw(2, 3), 3, draw(3, 4)),
        "loss_kw_per_c": draw(0.1, 0.3),
        "capacity_kwh_per_c": draw(4, 7),
        "outdoor_c": timetable(draw(-5, 0), 3, draw(4, 9)),
        "min_c": timetable(18, 19.5, 19),
        "max_c": draw(21, 23),
        "initial_c": 20,
    }
    pumps = {
        "baseline_kw": timetable(1, draw(2, 5), 3),
        "shift_limit": draw(0.2, 0.8),
        "recovery_hours": int(rng.choice([8, 12, 24])),
    }
    return {
        "horizon": {"periods": round(24 / step_hours), "step_hours": step_hours, "timezone": "Europe/London"},
        "backtest": dict(zip(("start", "end"), SPANS[seed % 4], strict=True)),
        "portfolio": {
            "grid": grid,
            "demand": {"load_kw": timetable(1, draw(3, 8), 2), "shedding_cost": 8.0},
            "storage": {"battery": cell(20) | {"retention_per_hour": draw(0.99, 1)}},
            "vehicles": {
                "van": vehicle(time(8, 10), time(14, 18)),
                "taxi": vehicle(time(20, 23), time(3, 6)),
            },
            "heat_pumps": {"house": house},
            "flexible_loads": {"pumps": pumps},
        },
    }


def with_wind(raw, history=None):
    raw["portfolio"]["wind"] = {
        "mill": {"capacity_kw": WIND_KW} | ({} if history is None else {"history": history})
    }
    model = {"kind": "given", "coefficients": [0], "intercept_kw": 0, "noise_kw": OUTCOMES_KW}
    return raw | {"uncertainty": {"policy_model": model}, "starts": [0.5]}


def with_real_tariffs_and_devices(raw, seed):
    """Every rule of a contract or an inverter at once. The generator lets a reserve be kept in a calm."""
    rng, portfolio, first_day = np.random.default_rng(seed), raw["portfolio"], raw["backtest"]["start"]

    def draw(low, high):
        return round(float(rng.uniform(low, high)), 3)

    evenings = {
        "from": f"{rng.integers(15, 18)}:00",
        "to": "20:30",
        "days": rng.choice(DAYS, 6, False).tolist(),
    }
    portfolio["grid"] |= {
        "daily_charge": draw(0.2, 1),
        "peak_charge": [
            {"price_per_kw": draw(0.1, 0.5), "free_kw": draw(5, 12)},
            {"price_per_kw": draw(0.3, 1), "during": evenings},
        ][seed % 3 // 2 :],
    }
    reserve = {"timetable": [{"from": "16:00", "to": "22:00", "value": draw(7, 10)}, {"value": draw(2, 5)}]}
    rules = {"charge_from_grid": seed % 2 == 0, "export_to_grid": seed % 3 == 0, "reserve_kwh": reserve}
    portfolio["storage"]["battery"] |= rules
    portfolio["generators"] = {"engine": {"max_kw": 6, "cost": draw(0.3, 0.6)}}
    van, taxi = portfolio["vehicles"].values()
    van["trips"].append(
        {"date": first_day, "leaves": "09:30", "returns": "20:00", "needs_kwh": 40, "uses_kwh": 25}
    )
    van |= {"min_charge_kw": draw(1.4, 3)}
    taxi |= {"min_charge_kw": draw(1, 2), "discharge_kw": 0}
    portfolio["shared_limits"] = {
        "inverter": {"assets": ["battery", "mill"], "max_kw": draw(5, 8)},
        "fuse": {"assets": ["van", "taxi"], "max_kw": draw(13, 15)},
    }
    showers = {"timetable": [{"from": "06:00", "to": "08:00", "value": draw(1, 2.5)}, {"value": 0.2}]}
    tank = {
        "litres": draw(150, 300),
        "heater_kw": 3,
        "min_c": 45,
        "max_c": 70,
        "initial_c": 55,
        "draw_kw": showers,
    }
    portfolio["water_tanks"] = {"tank": tank}
    return raw


def synthetic_wind_kw(seed, raw):
    times = pd.date_range(
        pd.Timestamp(raw["backtest"]["start"], tz="UTC") - pd.Timedelta(days=1), periods=96, freq="h"
    )
    return pd.Series(np.random.default_rng(seed).uniform(0, WIND_KW, 96), times)


def calendar_of(raw, rows):
    return Calendar(raw, rows["time"].min(), rows["time"].nunique())


@pytest.mark.parametrize("seed", range(4))
def test_continuous_hindsight_is_the_optimum_and_every_method_obeys_the_physics(seed):
    raw = random_site(seed, 1.0 if seed in (1, 2) else 2.0, is_convex=seed == 1)
    raw |= {"operation": {"fit_days": 1 if seed else 2}, "sddp": {"max_iterations": 5}}
    if seed == 3:
        raw = with_wind(raw, synthetic_wind_kw(seed, raw))
    assert_hindsight_is_the_optimum_and_every_method_obeys(raw)


def assert_hindsight_is_the_optimum_and_every_method_obeys(raw):
    result = derscen.Study(raw).backtest()
    calendar, costs, methods = calendar_of(raw, result.schedule), costs_of(result), by_method(result)
    winds_kw = methods["hindsight"].get(("wind_kw", "mill"), np.zeros(calendar.count))
    assert costs["hindsight"] == pytest.approx(least_cost(raw, calendar, path(winds_kw)), rel=1e-4)
    for method, columns in methods.items():
        paid = audit(raw, calendar, columns)
        np.testing.assert_allclose(columns["cost", ""], paid, atol=1e-5, err_msg=method)
        assert costs[method] == pytest.approx(paid.sum())
        assert costs[method] >= costs["hindsight"] - 1e-3


@pytest.mark.parametrize(
    ("seed", "control"),
    [
        (20, "known"),
        (21, "follow"),
        pytest.param(22, "fixed", marks=pytest.mark.slow),
        pytest.param(23, "known", marks=pytest.mark.slow),
    ],
)
def test_every_method_keeps_real_tariffs_and_devices(seed, control):
    raw = with_real_tariffs_and_devices(
        random_site(seed, 1.0 if seed in (21, 22) else 2.0, is_convex=seed % 2), seed
    )
    raw = with_wind(raw, synthetic_wind_kw(seed, raw))
    raw |= {"operation": {"fit_days": 1, "control": control}, "sddp": {"max_iterations": 3}}
    times = pd.date_range(
        end=pd.Timestamp(raw["backtest"]["end"], tz="UTC") + pd.Timedelta(days=4), periods=240, freq="h"
    )
    spot = pd.Series(np.random.default_rng(seed).normal(0.06, 0.08, len(times)), times)
    if seed == 20:
        raw["portfolio"]["grid"] |= {
            "import_price": {"data": spot, "scale": 1.21, "add": 0.14},
            "export_price": {"data": spot},
        }
    if seed == 23:
        raw["operation"]["fit_days"] = 5
        raw["portfolio"]["wind"]["mill"]["history"] = pd.Series(
            np.resize([1.0, 5, 9, 3, 7], len(times)), times
        )
        del raw["uncertainty"]["policy_model"]
        raw["uncertainty"]["price"] = {
            "kind": "markov",
            "states": 2,
            "history": spot,
            "import_factor": 1.21,
            "export_factor": 0,
        }
    assert_hindsight_is_the_optimum_and_every_method_obeys(raw)


def test_hindsight_pays_for_each_peak_as_it_comes():
    raw = with_real_tariffs_and_devices(random_site(35, 1.0, is_convex=True), 35) | {"operation": {}}
    raw["portfolio"]["shared_limits"]["inverter"]["assets"], raw["backtest"]["methods"] = (
        ["battery"],
        ["hindsight"],
    )
    assert_hindsight_is_the_optimum_and_every_method_obeys(raw)


@pytest.mark.parametrize("seed", range(4, 8))
def test_the_studys_bound_is_the_optimum_of_the_whole_tree(seed):
    raw = with_wind(random_site(seed, 4.0, is_convex=True))
    raw["horizon"] |= {
        "start": f"{raw.pop('backtest')['start']} {'12:00' if seed == 4 else '00:00'}",
        "periods": 5,
    }
    if seed == 4:  # through the month's end
        raw["portfolio"]["flexible_loads"]["pumps"]["recovery_hours"] = 12
    study = derscen.Study(raw | {"sddp": {"tolerance": 1e-5, "simulation_paths": 4}})
    calendar = Calendar(raw, pd.Timestamp(raw["horizon"]["start"], tz="Europe/London"), 5)
    optimum = least_cost(raw, calendar, tree(WIND_KW / 2, OUTCOMES_KW, 5))
    assert study.run("train-sddp").summary["lower_bound"].item() == pytest.approx(optimum, rel=1e-4)

    portfolio, answers = raw["portfolio"], []
    state = {
        "storage_kwh": {"battery": portfolio["storage"]["battery"]["initial_kwh"]},
        "vehicle_kwh": {name: each["initial_kwh"] for name, each in portfolio["vehicles"].items()},
        "indoor_c": {"house": 20},
        "shifted_kwh": {"pumps": 0},
    } | ({"peak_kw": 0} if "peak_charge" in portfolio["grid"] else {})
    for period in range(1, 6):
        answers.append(study.decide(state | {"period": period, "wind_kw": {"mill": OUTCOMES_KW[period % 2]}}))
        state = {key: answers[-1][key] for key in state}
    columns = columns_of_answers(answers)
    np.testing.assert_allclose(columns["period_cost", ""], audit(raw, calendar, columns), atol=1e-5)


@pytest.mark.parametrize("seed", [8, 11])
def test_every_method_obeys_the_physics_in_episodes(seed):
    raw = random_site(seed, 4.0, is_convex=False)
    raw["backtest"]["end"] = str(pd.Timestamp(raw["backtest"]["start"]).date() + pd.Timedelta(days=1))
    result = derscen.Study(raw | {"sddp": {"max_iterations": 10}}).backtest()
    for (method, _), rows in result.schedule.groupby(["method", "episode"]):
        calendar, columns = calendar_of(raw, rows), columns_of(rows)
        paid = audit(raw, calendar, columns)
        np.testing.assert_allclose(columns["cost", ""], paid, atol=1e-5, err_msg=method)
        if method == "hindsight":
            assert paid.sum() == pytest.approx(least_cost(raw, calendar, path(np.zeros(6))), rel=1e-4)


@pytest.mark.parametrize("controller", ["sddp", "deterministic", "hedged", "rule"])
def test_a_live_plan_obeys_the_physics(controller):
    raw = random_site(12, 2.0, is_convex=False) | {"operation": {"controller": controller, "fit_days": 1}}
    state = {
        "time": "2019-01-31T16:00Z",
        "storage_kwh": {"battery": 7},
        "vehicle_kwh": {"van": 15, "taxi": 36},
        "indoor_c": {"house": 19.2},
        "shifted_kwh": {"pumps": -1},
        "peak_kw": 9,
    }
    plan = derscen.Study(raw).decide(state)["plan"]
    columns = columns_of_answers(plan)
    paid = audit(raw, Calendar(raw, state["time"], len(plan)), columns, state)
    np.testing.assert_allclose(columns["period_cost", ""], paid, atol=1e-5)
