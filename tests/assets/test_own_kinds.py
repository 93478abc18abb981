"""Kinds of asset from outside the package."""

import math
import os
import pickle
import runpy
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from small_sites import MONDAY, as_episodes, by_method, costs_of, site
from studies import ROOT, write_config
from water_tower import TOWER, WaterTower

import derscen
from derscen import Asset, Part, PowerProfile, PriceProfile
from derscen.assets import registry
from derscen.assets.grid import Grid
from derscen.config import Demand, config_from, load_config

EXAMPLE = ROOT / "docs" / "examples" / "water_tower.py"
del registry._KINDS["water_towers"]  # importing the example registered it, and other tests expect none


class Heater(Asset):
    max_kw: PowerProfile
    heat_price: PriceProfile

    def build(self, period):
        drawn = period.variable(0, period.profile(self.max_kw))
        earned = period.varying(period.profile(self.heat_price)) * drawn
        return Part(supply_kw=-drawn, readings={"heater_kw": drawn}, cost_per_hour=-earned)


@pytest.fixture(autouse=True)
def kinds(monkeypatch):
    monkeypatch.setattr(registry, "_KINDS", dict(registry.registered()))
    derscen.register_kind("heaters", Heater)
    derscen.register_kind("water_towers", WaterTower)


def works(step_hours=6.0):
    """The tower needs 120 kWh a day, all of which the night can give. The heater gains 0.1 on 12 kWh."""
    return site(step_hours, water_towers={"hill": TOWER}, heaters={"kiln": {"max_kw": 2, "heat_price": 0.2}})


def test_the_docs_example_prints_what_its_page_says(capsys):
    del registry._KINDS["water_towers"]
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    printed = capsys.readouterr().out
    assert "passive  60.0" in printed and "hindsight  24.0" in printed
    assert printed in (ROOT / "docs/how-to/add-a-kind-of-asset.md").read_text()


@pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])
def test_backtest_and_decide_take_a_level_in_any_unit_or_none(mode):
    raw = mode(works())
    times = pd.date_range("2019-01-06", periods=24, freq="6h", tz="UTC")
    values = {"portfolio.water_towers.hill.use_m3_per_hour": pd.Series(10.0, times)}
    study = derscen.Study(config_from(raw, values))
    result = study.backtest()
    assert costs_of(result)["passive"] == pytest.approx(30 - 1.2)
    for method in ("sddp", "hindsight"):
        assert costs_of(result)[method] == pytest.approx(12 - 1.2)
    assert by_method(result)["sddp"]["water_m3", "hill"].tolist() == pytest.approx([230, 170, 110, 50])

    if mode is as_episodes:
        study.run("train-sddp")
    when = {"time": f"{MONDAY}T06:00Z"} if mode is dict else {"period": 2}
    answer = study.decide(when | {"water_m3": {"hill": 20}})
    assert (answer["pump_kw"], answer["heater_kw"]) == ({"hill": pytest.approx(7.5)}, {"kiln": 0})
    assert "water_m3.hill is 20, outside its range of 50 to 250 m³." in answer["warnings"]


@pytest.mark.parametrize("mode", [dict, as_episodes], ids=["continuous", "episodic"])
def test_a_kind_that_must_run_imports_though_export_pays_more(mode):
    class Fan(Asset):
        def build(self, period):
            drawn = period.variable(1, 2)
            return Part(supply_kw=-drawn, readings={"fan_kw": drawn})

    derscen.register_kind("fans", Fan)
    grid = {"import_price": 0.1, "export_price": 0.15, "export_limit_kw": 5}
    costs = costs_of(derscen.Study(mode(site(12.0, grid, fans={"vent": {}}))).backtest())
    assert costs == pytest.approx(dict.fromkeys(costs, 24 * 0.1))


@pytest.mark.slow
def test_the_study_and_a_sweep_on_workers_take_them():
    raw = as_episodes(works()) | {"validation": {"paths": 2}, "trees": {"line": [1, 1, 1, 1]}}
    raw["sweep"] = {"portfolio.water_towers.hill.pump_kw": [10, "20 kW"]}
    study = derscen.Study(raw, workers=2)
    cases = study.run("sweep").summary.groupby("case")["lower_bound"].first()
    assert cases.tolist() == pytest.approx([6 + 18 - 1.2, 12 - 1.2])


def test_set_reaches_their_keys_and_faults_are_explained(tmp_path):
    file = write_config(tmp_path, works())
    config = load_config(file, ["portfolio.water_towers.hill.pump_kw=0.5 MW", "portfolio.heaters.kiln=null"])
    assert (config.portfolio.water_towers["hill"].pump_kw, list(config.portfolio.kind_digests)) == (
        500,
        ["water_towers"],
    )
    assert pickle.loads(pickle.dumps(config)) == config

    raw = works()
    raw["portfolio"] |= {
        "water_tower": {},
        "heaters": {"kiln": {"max_kw": -1}, "oven": {"max_kv": 1, "heat_price": 0}},
    }
    with pytest.raises(derscen.InputError) as refusal:
        load_config(write_config(tmp_path, raw), ["portfolio.water_towers.hill.pump=1", "seed=x"])
    for expected in (
        "portfolio.heaters.kiln.max_kw: -1",
        "portfolio.heaters.kiln.heat_price: missing",
        "portfolio.heaters.oven.max_kv: unknown key. Did you mean max_kw?",
        "portfolio.water_tower: unknown key. Did you mean water_towers?",
        "Did you mean pump_kw?",
        "seed: ",
    ):
        assert expected in str(refusal.value)
    assert len(refusal.value.problems) == 6


def test_an_entry_point_is_looked_up_only_for_an_unknown_key(tmp_path):
    package = tmp_path / "towers-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Name: towers\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[derscen.kinds]\ntowers = water_tower:WaterTower\nlost = gone:Kind\n"
    )
    script = f"""
import sys
from derscen import InputError
from derscen.config import config_from
config_from({site()})
print("water_tower" in sys.modules)
print(config_from({site()}, {{"portfolio.towers.hill": {TOWER}}}).portfolio.towers["hill"].pump_kw)
try:
    config_from({site(lost={})})
except InputError as error:
    print(error)
"""
    paths = os.pathsep.join(map(str, (ROOT, tmp_path, EXAMPLE.parent)))
    printed = subprocess.check_output(
        [sys.executable, "-c", script], text=True, env=os.environ | {"PYTHONPATH": paths}
    )
    assert printed.startswith(
        "False\n20.0\nconfig: portfolio.lost: its entry point, gone:Kind, failed to load"
    )


def test_results_go_stale_when_a_kinds_code_changes(tmp_path):
    raw = as_episodes(works())
    derscen.Study(raw, out=tmp_path).run("train-sddp")
    registry._KINDS["heaters"] = type("Edited", (Heater,), {})
    with pytest.raises(derscen.InputError, match=r"portfolio\.heaters \(its code\)"):
        derscen.Study(raw, out=tmp_path).decide({"period": 1, "water_m3": {"hill": 50}})


def test_a_class_that_workers_cannot_import_is_explained():
    class Local(Heater):
        pass

    derscen.register_kind("locals", Local)
    with pytest.raises(derscen.InputError, match="worker processes cannot import"):
        pickle.dumps(config_from(site(locals={"a": {"max_kw": 1, "heat_price": 1}})))


@pytest.mark.parametrize(
    ("key", "kind", "message"),
    [
        ("storage", Heater, "taken by derscen.assets.storage.Storage"),
        ("grid", Heater, "uses this key itself"),
        ("my.kind", Heater, "cannot be a kind's key"),
        ("things", dict, "is not a kind of asset"),
        ("things", Asset, "has no model"),
    ],
)
def test_a_bad_registration_is_refused(key, kind, message):
    with pytest.raises(derscen.InputError, match=message):
        derscen.register_kind(key, kind)


CELL = {"max_kwh": 40, "initial_kwh": 10, "round_trip_efficiency": 0.8, "charge_kw": 7, "discharge_kw": 3}
BUILT_IN = {
    "storage": CELL | {"retention_per_hour": 0.99},
    "flexible_loads": {"baseline_kw": [1, 3], "shift_limit": 0.5, "recovery_hours": 6},
    "generators": {"max_kw": 5, "cost": 0.4},
    "wind": {"capacity_kw": 5},
    "solar": {"capacity_kw": 5},
    "vehicles": CELL | {"trips": [{"leaves": "22:00", "returns": "06:00", "needs_kwh": 30, "uses_kwh": 20}]},
    "heat_pumps": {
        **{"max_kw": 4, "cop": [2, 4], "loss_kw_per_c": 0.2, "capacity_kwh_per_c": 10},
        **{"outdoor_c": 4, "min_c": 19, "max_c": 22, "initial_c": 19},
    },
    "water_tanks": {
        "litres": 200,
        "heater_kw": 3,
        "min_c": 45,
        "max_c": 70,
        "initial_c": 55,
        "draw_kw": [0, 2],
    },
}


def test_every_built_in_kind_conforms():
    built_in = {
        key: kind for key, kind in registry.registered().items() if kind.__module__.startswith("derscen.")
    }
    assert built_in.keys() == BUILT_IN.keys()
    for key, kind in built_in.items():
        derscen.check_kind(kind.model_validate(BUILT_IN[key]))
    derscen.check_kind(Demand(load_kw=3))
    derscen.check_kind(Grid(import_limit_kw=5, import_price=0.1, peak_charge={"price_per_kw": 3}))
    derscen.check_kind(Heater(max_kw=2, heat_price=0.2))


def broken(change):
    """The tower, with its part changed by a function of the period, the part and the pump's power."""

    class Broken(WaterTower):
        def build(self, period):
            part = super().build(period)
            changes = change(period, part, part.readings["pump_kw"]) or {}
            state = {key: changes.pop(key) for key in list(changes) if hasattr(part.state, key)}
            return replace(part, state=replace(part.state, **state), **changes)

    return Broken


def without_hours(period, part, pump):
    after = period.variable(-math.inf)
    period.require(after == part.state.incoming + pump / 0.5)
    return {"outgoing": after}


UNBUILDABLE = [
    (lambda period, part, pump: {"cost_per_hour": pump * pump}, "is not linear"),
    (lambda period, part, pump: period.require(pump * part.state.incoming <= 9), "is not linear"),
    (lambda period, part, pump: {"cost_per_hour": max(pump, 1)}, "`max` of an expression is not linear"),
    (lambda period, part, pump: {"cost_per_hour": period.profile(1.0) * pump}, "Wrap it in period.varying"),
    (lambda period, part, pump: period.require(pump <= period.profile(1.0)), "Wrap it in period.varying"),
    (lambda period, part, pump: period.require(True), "was given no variable"),
    (lambda period, part, pump: {"cost_per_hour": period.varying(np.ones(5))}, "one for each of"),
    (lambda period, part, pump: {"cost_per_hour": math.nan * pump}, "is not finite"),
    (lambda period, part, pump: {"cost_per_hour": period.variable(2, 1)}, "lower bound is above"),
    (lambda period, part, pump: {"outgoing": 2 * pump}, "where a variable is needed"),
    (lambda period, part, pump: {"readings": {}}, "no readings"),
    (lambda period, part, pump: {"readings": {"import_kw": pump}}, "import_kw is already in use"),
    (lambda period, part, pump: {"kwh_per_unit": -1}, "must be above zero"),
    (lambda period, part, pump: float("many"), "could not convert"),
]
MISBEHAVING = [
    (lambda period, part, pump: {"quantity": "water"}, "End its name in _m3"),
    (lambda period, part, pump: {"readings": {"pumping": pump}}, "End its name in _kw"),
    (lambda period, part, pump: {"readings": {"pump_kw": -pump}}, "is not the power drawn"),
    (
        lambda period, part, pump: part.state and {"incoming": period.variable()},
        "incoming state is unbounded",
    ),
    (
        lambda period, part, pump: period.require(part.state.outgoing >= 50),
        "infeasible or unbounded from water_m3 = -151",
    ),
    (lambda period, part, pump: {"cost_per_hour": -period.variable()}, "infeasible or unbounded"),
    (lambda period, part, pump: {"miss": 0.0}, "binds nothing"),
    (lambda period, part, pump: {"miss": part.state.miss - 1}, "miss is negative"),
    (lambda period, part, pump: {"passive_kw": pump}, "passive_kw depends on a decision"),
    (lambda period, part, pump: {"passive_kw": math.inf}, "passive_kw is not finite"),
    (lambda period, part, pump: {"exclusive": (pump, period.variable())}, "exclusive variable is unbounded"),
    (lambda period, part, pump: {"kwh_per_unit": 50}, "1 m³ takes 0.5 kWh"),
    (
        lambda period, part, pump: period.hours < 1 and {"cost_per_hour": period.variable()},
        "depend on the periods",
    ),
    (lambda period, part, pump: {"passive_kw": period.varying(period.clock.weekdays)}, "follows_the_clock"),
    (without_hours, "Multiply power by period.hours"),
]


@pytest.mark.parametrize(("change", "message"), UNBUILDABLE + MISBEHAVING)
def test_the_check_explains_a_broken_kind(change, message):
    with pytest.raises(derscen.InputError) as refusal:
        derscen.check_kind(broken(change).model_validate(TOWER))
    (problem,) = refusal.value.problems
    assert problem.startswith("Broken: ") and message in problem


def test_the_check_wants_units_in_the_names_of_profiles():
    class Unnamed(Heater):
        rating: PowerProfile | None = None
        reward: PriceProfile = 0.0

    with pytest.raises(
        derscen.InputError, match=r"rating is a PowerProfile.*_kw.\n.*reward is a PriceProfile"
    ):
        derscen.check_kind(Unnamed(max_kw=1, heat_price=1))


@pytest.mark.parametrize(("change", "message"), UNBUILDABLE)
def test_a_kind_that_cannot_be_built_is_named_among_the_others(change, message):
    derscen.register_kind("wells", broken(change))
    raw = works()
    raw["portfolio"]["wells"] = {"deep": TOWER}
    with pytest.raises(derscen.InputError, match=rf"^portfolio\.wells\.deep: .*{message}"):
        derscen.Study(raw).backtest()
