"""`decide` as a cron job meets it, and backtests that are cut short."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from sites import synthetic_data, windy_site
from studies import assert_same_numbers, write_config, write_series

import derscen
from derscen.live import planning as live_planning
from derscen.simulate import replay

STATE = {
    "time": "2019-10-26T06:20Z",
    "storage_kwh": {"b": 60},
    "wind_kw": {"w": [30, 35]},
    "demand_kw": [45, 47],
}


def write_data(folder, data):
    for name, unit in {"wind": "kW", "forecast": "kW", "demand": "kW", "price": "GBP/kWh"}.items():
        write_series(folder / f"{name}.csv", unit, data[name].to_numpy(), data.index[0].date())


@pytest.fixture
def config(tmp_path):
    write_data(tmp_path, synthetic_data())
    raw = windy_site(backtest={"start": "2019-10-26", "end": "2019-10-26"})
    portfolio, wind = raw["portfolio"], raw["portfolio"]["wind"]["w"]
    portfolio["grid"]["import_price"] = {"file": "price.csv", "published_at": "16:00"}
    portfolio["demand"]["history"], wind["history"] = "demand.csv", {"file": "wind.csv", "capacity": 100}
    wind["forecast"] = {"file": "forecast.csv", "capacity": 100, "published_at": "16:00"}
    return write_config(tmp_path, raw)


@pytest.fixture
def decide(config, cli, tmp_path):
    def run(*options, code=0, **changes):
        (tmp_path / "state.json").write_text(json.dumps(STATE | changes))
        printed = cli(
            "decide",
            config,
            "--state",
            tmp_path / "state.json",
            "--out",
            tmp_path / "out",
            *options,
            code=code,
        )
        return printed.err if code else json.loads(printed.out) | {"planned": "planning" in printed.err}

    return run


def test_it_plans_only_when_it_must(decide, config, tmp_path):
    first = decide()
    assert first["planned"] and first["time"] == "2019-10-26T06:00:00Z" and not first["warnings"]
    assert [step["time"][11:16] for step in first["plan"][:2]] == ["06:00", "07:00"]
    assert first["plan"][0]["storage_kw"] == first["storage_kw"] and first["stored_energy_value"]["b"] > 0
    assert not decide("--set", "validation.paths=99", time="2019-10-26T14:59Z")["planned"]

    script = "import sys, json, derscen; study = derscen.Study.load(sys.argv[1], out=sys.argv[2])"
    script += "; study.decide(json.loads(sys.argv[3]))"
    script += "; print({'pandas', 'pyomo', 'numba', 'scipy'} & set(sys.modules))"
    arguments = [config, tmp_path / "out", json.dumps(STATE)]
    assert subprocess.check_output([sys.executable, "-c", script, *arguments], text=True).strip() == "set()"

    assert decide(time="2019-10-26T15:00Z")["planned"]
    assert decide("--set", "portfolio.storage.b.max_kwh=90")["planned"]


def test_a_new_forecast_is_picked_up_and_a_growing_history_trains_nothing(decide, tmp_path, monkeypatch):
    data, first = synthetic_data(), decide()
    data.loc["2019-10-26 06:00":, "demand"] += 1
    write_data(tmp_path, data)
    with monkeypatch.context() as patched:
        patched.setattr(live_planning, "train_window", None)
        assert decide() == first

    data.loc["2019-10-26 08:00":, "forecast"] = 0
    write_data(tmp_path, data)
    calm = decide()
    assert calm["plan"][5]["wind_kw"]["w"] < 0.5 * first["plan"][5]["wind_kw"]["w"]
    assert calm["stored_energy_value"]["b"] > first["stored_energy_value"]["b"]


def test_it_falls_back_on_the_last_plan_and_then_on_the_rule(decide, tmp_path):
    first = decide()
    (tmp_path / "wind.csv").write_text("<html>Service unavailable</html>")
    (tmp_path / "price.csv").unlink()
    same = decide()
    assert same["storage_kw"] == first["storage_kw"]
    assert "last plan" in same["warnings"][0] and "price.csv" in same["warnings"][0]
    later = decide(time="2019-10-29T06:00Z")
    assert later["controller"] == "rule" and "self-consumption rule" in later["warnings"][0]
    assert (later["storage_kw"]["b"], later["import_kw"], later["shed_kw"]) == pytest.approx((-12, 0, 0))


def test_a_failure_of_training_and_a_damaged_plan_still_give_set_points(decide, tmp_path, monkeypatch):
    first = decide()
    for path in (tmp_path / "out").rglob("*.npz"):
        path.write_bytes(path.read_bytes()[:500])
    with monkeypatch.context() as patched:
        patched.setattr(live_planning, "future_costs", lambda *_: 1 / 0)
        assert decide()["controller"] == "rule"
    assert decide() == first


def test_stale_files_are_named(decide):
    warnings = " ".join(decide(time="2019-11-09T06:00Z")["warnings"])
    assert all(f"{key} is stale" in warnings for key in ("import_price", "w.forecast", "demand.history"))


def test_recovery_comes_first_however_dear_it_is(decide):
    answer = decide("--set", "portfolio.storage.b.min_kwh=50", storage_kwh={"b": 45}, import_price=1.2)
    assert answer["storage_kwh"]["b"] == pytest.approx(50) and "outside its range" in answer["warnings"][0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time": None, "period": 3}, "in place of `period`"),
        ({"time": "soon"}, "state.json: time:"),
        ({"storage_kwh": {"c": 1}}, "storage_kwh.c: the portfolio has no such asset"),
        ({"demand_kw": "lots"}, "demand_kw:"),
    ],
)
def test_a_malformed_state_is_refused(decide, changes, words):
    assert words in decide(code=2, **changes)


@pytest.mark.slow
def test_a_backtest_gives_the_same_numbers_on_workers_and_after_a_kill(config, cli, tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "SMALL_PERIODS", 0)
    printed = cli("backtest", config, "--out", tmp_path / "whole", "--workers", 2)
    assert "the best of 5 controllers" in printed.out and "markov" in printed.out

    def killed(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(replay, "WINDOWS_AT_ONCE", 2)
    with monkeypatch.context() as patched:
        patched.setattr(replay, "ranks", killed)
        cli("backtest", config, "--out", tmp_path / "cut", code=130)
    monkeypatch.setattr(replay, "tune_rule", lambda *_: 1 / 0)  # that work was saved
    assert "carrying on" in cli("backtest", config, "--out", tmp_path / "cut").err
    assert_same_numbers(tmp_path / "whole", tmp_path / "cut")
    assert not (tmp_path / "cut" / ".derscen" / "backtest").exists()


@pytest.mark.slow
def test_a_backtest_runs_on_dask():
    distributed = pytest.importorskip("distributed")
    raw = windy_site(backtest={"start": "2019-10-26", "end": "2019-10-26 05:00"})
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        there = derscen.Study(raw, scheduler=cluster.scheduler_address).backtest()
    pd.testing.assert_frame_equal(there.schedule, derscen.Study(raw).backtest().schedule, check_exact=True)


def test_what_operation_cannot_do_is_refused_by_name(config, cli, tmp_path):
    out = ("--out", tmp_path / "out")
    assert "is valid" in cli("check", config, *out).out
    assert "starts: missing" in cli("train-sddp", config, *out, code=2).err
    assert (
        "Move backtest.start"
        in cli("check", config, "--set", "backtest={start: 2020-01-01, end: 2020-01-02}", code=2).err
    )
    assert (
        "values to fit on" in cli("backtest", config, *out, "--set", "backtest.start=2019-10-19", code=2).err
    )
    refusal = cli("check", config, "--set", "operation=null", code=2).err
    assert all(f"{key}: only continuous" in refusal for key in ("w.forecast", "import_price.published_at"))
