"""Inverter orders, and backtests in which a decision knows only finished periods."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sites import by_time, known_site, planner_of, seconds, sunny_home, windy_site

import derscen
from derscen.control.policy import RecursionPolicy
from derscen.control.predictive import Hedge, ModelPredictive
from derscen.control.rule import Thresholds
from derscen.live.answer import order_answer
from derscen.simulate.simulator import settle, simulate, steps

PEAK = {"portfolio.grid.peak_charge": {"price_per_kw": 8}}
SECOND = {
    "portfolio.storage.c": {"max_kwh": 4, "initial_kwh": 1, "power_kw": 2, "round_trip_efficiency": 0.81}
}


def study_of(raw, values=None):
    return derscen.Study(derscen.config.config_from(raw, values))


def run_by_decide(study, raw, times):
    """A home that sends finished hours, and an inverter that follows each order, in plain arithmetic."""
    portfolio, rows, peak_kw = raw["portfolio"], [], 0.0
    load, sun = portfolio["demand"]["history"], portfolio["solar"]["roof"]["history"]
    levels = {name: battery.initial_kwh for name, battery in study._config.portfolio.storage.items()}
    has_peak = study._config.portfolio.grid.peak_charge is not None
    for time in times:
        finished = [time - pd.Timedelta(hours=2), time - pd.Timedelta(hours=1)]
        state = {"time": time.isoformat(), "storage_kwh": levels, "demand_kw": list(load[finished])}
        state |= {"solar_kw": {"roof": list(sun[finished])}} | ({"peak_kw": peak_kw} if has_peak else {})
        answer = study.decide(state)
        assert not answer["warnings"] and pd.Timestamp(answer["valid_until"]) == time + pd.Timedelta(hours=1)
        meter_kw = load[time] - sun[time]
        for name, order in sorted(
            answer["inverter"].items(), key=lambda each: each[1]["max_kw"] - each[1]["min_kw"]
        ):
            drawn_kw = min(max(order["grid_target_kw"] - meter_kw, order["min_kw"]), order["max_kw"])
            levels = levels | {name: levels[name] + (0.9 * drawn_kw if drawn_kw > 0 else drawn_kw / 0.9)}
            meter_kw += drawn_kw
        peak_kw = max(peak_kw, meter_kw)
        rows.append(
            (meter_kw, sum(levels.values()), {order["mode"] for order in answer["inverter"].values()})
        )
    return pd.DataFrame(rows, times, ["meter_kw", "stored_kwh", "modes"])


@pytest.mark.parametrize(
    ("controller", "control", "days", "values", "modes"),
    [
        ("sddp", "follow", 7, {}, {"self_consume", "charge", "store_surplus"}),
        ("sddp", "follow", 1, PEAK, {"shave_peak"}),
        ("sddp", "fixed", 1, {}, {"charge", "discharge"}),
        ("deterministic", "follow", 1, PEAK, {"shave_peak"}),
        ("hedged", "follow", 1, {}, {"self_consume"}),
        ("rule", "follow", 2, {}, {"self_consume", "charge"}),
        ("rule", "follow", 1, SECOND, {"charge"}),
    ],
)
def test_orders_applied_by_hand_equal_the_backtest(controller, control, days, values, modes):
    raw = sunny_home(control, days, controller=controller)
    study = study_of(raw, {"backtest.methods": [controller]} | values)
    rows = study.backtest().schedule.query("method == @controller")
    schedule = rows.groupby(["time", "quantity"])["value"].sum().unstack()
    live = run_by_decide(study, raw, schedule.index)
    assert len(live) >= 24 * days and modes <= set().union(*live["modes"])
    assert live["meter_kw"].to_numpy() == approx(schedule["import_kw"] - schedule["export_kw"], abs=1e-5)
    assert live["stored_kwh"].to_numpy() == approx(schedule["storage_kwh"], abs=1e-5)


def test_following_keeps_the_saving_that_fixed_set_points_lose():
    scores = {}
    for control in ("known", "follow", "fixed"):
        result = study_of(sunny_home(control), {"backtest.methods": ["sddp", "hindsight"]}).backtest()
        scores[control] = result.summary.set_index("method")["like_for_like_score"]["sddp"]
    assert scores["follow"] == approx(scores["known"], abs=0.02) and scores["fixed"] < scores["follow"] - 0.1


@pytest.mark.parametrize("control", ["follow", "fixed"])
def test_no_decision_knows_its_own_period(control):
    """A surge changes only what the order lets the battery do about it, and nothing earlier."""
    raw, time = sunny_home(control, 1), pd.Timestamp("2019-10-25 02:00", tz="UTC")
    shown = []
    usual = derscen.Study(raw).backtest({"own": shown.append}).schedule
    raw["portfolio"]["demand"]["history"][time] += 5
    surged = derscen.Study(raw).backtest({"own": shown.append}).schedule
    for method in ("sddp", "deterministic", "hedged", "rule"):
        before, after = (by_time(each, method)[:time] for each in (usual, surged))
        assert after["import_kw"].iloc[-1] > before["import_kw"].iloc[-1] + 1
        assert after["storage_kw"].iloc[:-1].tolist() == before["storage_kw"].iloc[:-1].tolist()
        if control == "fixed":
            assert after["storage_kw"].iloc[-1] == before["storage_kw"].iloc[-1]
    at = next(at for at, state in enumerate(shown) if pd.Timestamp(state["time"]) == time)
    assert shown[at] == shown[24 + at] and shown[24 + at + 1]["demand_kw"][-1] == approx(
        shown[at + 1]["demand_kw"][-1] + 5
    )


@pytest.mark.parametrize("control", ["follow", "fixed"])
@pytest.mark.parametrize(
    "values",
    [
        {},
        {"portfolio.generators": {"cheap": {"max_kw": 5, "cost": 0.25}, "dear": {"max_kw": 8, "cost": 0.5}}},
        {"portfolio.grid.export_limit_kw": 10, "portfolio.grid.export_price": 0.15} | PEAK,
    ],
    ids=["weak", "generators", "peak"],
)
def test_the_compiled_loops_do_what_the_programs_do(control, values):
    """With one battery, orders are carried out by merit order. Elsewhere an LP does it."""
    planner = planner_of(
        windy_site(), {"operation.control": control, "portfolio.grid.import_limit_kw": 20} | values
    )
    first_s, end_s = planner.records.timeline.window_around(seconds("2019-10-26 16:00"))
    segment = planner.segment(first_s, end_s, first_s, planner.fit_for(first_s))
    for strategy in (
        RecursionPolicy(16),
        Hedge(margin=1),
        Thresholds(),
        Thresholds(fill=0.8, reserve=0.3, dear=0.5),
    ):
        compiled = simulate(segment, strategy.controller(segment.window))
        stepped = settle(
            segment, list(steps(segment, strategy.controller(segment.window), segment.initial_levels))
        )
        assert compiled.readings == approx(stepped.readings, abs=1e-4), strategy


def test_a_plan_that_is_kept_in_the_solver_survives_levels_that_it_did_not_plan():
    planner = planner_of(sunny_home(), SECOND | {"portfolio.storage.c.round_trip_efficiency": 0.7})
    first_s, end_s = planner.records.timeline.window_around(seconds("2019-10-25 12:00"))
    segment = planner.segment(first_s, end_s, first_s, planner.fit_for(first_s))._replace(control="fixed")
    kept, afresh = (
        simulate(segment, ModelPredictive(segment.window, independent=each)) for each in (False, True)
    )
    assert kept.total_costs == approx(afresh.total_costs, abs=1e-4)


def test_a_generator_keeps_its_set_point_until_the_grid_cannot_take_the_error():
    raw = windy_site(backtest={"start": "2019-10-26", "end": "2019-10-26", "methods": ["rule"]})
    values = {"operation.control": "fixed", "portfolio.storage": None, "portfolio.grid.import_limit_kw": 10}
    study = study_of(raw, values | {"portfolio.generators.g": {"max_kw": 100, "cost": 1}})
    own = by_time(study.backtest({"own": lambda _: {"generator_kw": {"g": 8}}}).schedule, "own")
    net_kw = own["demand_kw"] - own["wind_kw"]
    assert net_kw.min() < 0 and net_kw.max() > 18 and not own["shed_kw"].any()
    assert own["generator_kw"].to_numpy() == approx(
        np.clip(8, net_kw.to_numpy() - 10, net_kw.to_numpy()).clip(0), abs=1e-6
    )


@pytest.mark.parametrize(
    ("time", "level_kwh", "order"),
    [
        ("16:00", 0, ("charge", 0, 10, 10)),  # the last cheap hour
        ("17:00", 20, ("cover_load", 0, -10, 0)),
        ("18:00", 15, ("self_consume", 0, -10, 5)),
        ("19:00", 0, ("store_surplus", 0, 0, 10)),
    ],
)
def test_orders_worked_out_by_hand(time, level_kwh, order):
    state = {"time": f"2019-10-21T{time}Z", "storage_kwh": {"b": level_kwh}}
    answer = derscen.Study(known_site()).decide(state)["inverter"]["b"]
    assert answer["mode"] == order[0] and list(answer.values())[1:] == approx(order[1:])


@pytest.mark.parametrize(
    ("order", "mode"),
    [
        ((0, 0, 0), "hold"),
        ((7, 2, 2), "charge"),
        ((0, 2, 5), "charge"),
        ((0, -2, -2), "discharge"),
        ((0, -5, -2), "discharge"),
        ((-3, -5, 5), "discharge"),
        ((-3, 0, 5), "store_surplus"),
        ((40, -5, 0), "shave_peak"),
    ],
)
def test_each_order_has_a_mode(order, mode):
    assert order_answer(*order)["mode"] == mode


def test_your_own_controller_may_give_an_order():
    order = {"inverter": {"b": {"grid_target_kw": 0, "min_kw": -99, "max_kw": 99}}}
    study = study_of(sunny_home(days=1), {"backtest.methods": ["passive"]})
    own = by_time(study.backtest({"own": lambda _: order}).schedule, "own")
    is_free = own["storage_kwh"].between(0.01, 7.99) & (own["storage_kw"].abs() < 2.99)
    assert is_free.sum() > 5 and (own["import_kw"] + own["export_kw"])[is_free].max() < 1e-6
    state = {"time": "2019-10-25T12:00Z", "storage_kwh": {"b": 4}, "demand_kw": 1, "solar_kw": {"roof": 2}}
    assert list(study.decide(state, lambda _: order)["inverter"]["b"].values()) == ["self_consume", 0, -3, 3]
    assert list(study.decide(state, lambda _: {"storage_kw": {"b": 2}})["inverter"]["b"].values()) == [
        "charge",
        0,
        approx(2),
        approx(2),
    ]
    for wrong, words in (
        ({"b": 3}, "not an inverter order"),
        ({"c": order["inverter"]["b"]}, "no such battery"),
    ):
        with pytest.raises(derscen.InputError, match=words):
            study.decide(state, lambda _, wrong=wrong: {"inverter": wrong})


@pytest.mark.parametrize("control", ["known", "follow", "fixed"])
def test_the_report_says_what_was_assumed(control, tmp_path):
    study = derscen.Study(known_site(operation={"control": control, "fit_days": 2}), out=tmp_path)
    study.backtest()
    assert f"(control: {control})" in study.report()[0].read_text("utf-8")
