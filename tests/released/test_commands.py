"""The first release's configs, through its commands and flags, at a small size."""

import json
from pathlib import Path

import pytest
from studies import synthetic_wind_kw, table, write_series

import derscen
from derscen.config import load_config

CONFIGS = Path(__file__).parent / "release_1" / "configs"
SMALL = [
    "sddp={max_iterations: 2, forward_paths: 2, simulation_paths: 4}",
    "validation.paths=4",
    "uncertainty.policy_model.outcomes=5",
    "uncertainty.reference={order: [1, 0, 0], paths: 250}",
    "starts=[0.3]",
]


def small(name, folder, *settings):
    overrides = [word for setting in (*SMALL, *settings) for word in ("--set", setting)]
    return [CONFIGS / f"{name}.yaml", "--out", folder, *overrides]


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_config_loads_unchanged_and_stays_episodic(path):
    config = load_config(path)
    assert config.name == path.stem and config.operation is None


@pytest.mark.slow
def test_the_case_study_runs_whole_and_on_another_wind_file(cli, tmp_path):
    history = write_series(tmp_path / "synthetic.csv", "kW", synthetic_wind_kw(31 * 24))
    capacity = "portfolio.wind.turbine.history.capacity=1000"
    arguments = [*small("case_study", tmp_path, capacity), "--wind", history]
    printed = cli("run-all", *arguments, "--force", "--quiet")
    assert "in the paper" in printed.out and "done in" not in printed.err
    assert set(table(tmp_path, "validation/comparison")["method"]) == {
        *(f"C{number}" for number in range(1, 7)),
        *("SDDP", "deterministic"),
    }
    assert cli("run-all", *arguments).err.count("is up to date") == 5
    assert "other data" in cli("validate", *arguments[:-2], code=2).err


@pytest.mark.slow
def test_the_sweep_runs(cli, tmp_path):
    grid = "sweep={portfolio.flexible_loads.flex.shift_limit: [0, 0.3]}"
    cli("sweep", *small("flexibility_sweep", tmp_path, grid), "--force")
    cases = table(tmp_path, "sweep/results").drop_duplicates("case")
    assert (
        list(cases["portfolio.flexible_loads.flex.shift_limit"]) == [0, 0.3] and not cases["exit_code"].any()
    )


def test_the_operating_example_decides_and_backtests(cli, tmp_path):
    shorter = ["backtest.end=2019-07-01", "portfolio.wind.turbine.history.start=2019-06-15"]
    arguments = small("operate", tmp_path, *shorter)
    cli("fit-wind", *arguments)
    cli("train-sddp", *arguments)
    answer = json.loads(cli("decide", *arguments, "--state", CONFIGS / "state.json").out)
    assert answer["storage_kwh"]["battery"] == pytest.approx(0.9 * 300 + answer["storage_kw"]["battery"])
    state = {"period": 1, "storage_kwh": {"battery": 350}, "wind_kw": {"turbine": [120, 150]}}
    assert abs(derscen.load_policy(str(tmp_path)).decide(state)["storage_kw"]["battery"]) <= 280
    cli("backtest", *arguments)
    assert (table(tmp_path, "backtest/summary")["episodes"] == 4).all()


@pytest.mark.slow
def test_the_day_ahead_portfolio_trains_and_backtests(cli, tmp_path):
    shorter = ["horizon.periods=3", "trees=null", "portfolio.flexible_loads.pumps.baseline_kw=[40, 60, 100]"]
    arguments = small("portfolio", tmp_path, *shorter, "backtest.end=2019-09-01 02:00")
    assert "is valid" in cli("check", CONFIGS / "portfolio.yaml", "--out", tmp_path).out
    for command in ("fit-wind", "train-sddp", "validate", "backtest"):
        cli(command, *arguments)
    costs = table(tmp_path, "backtest/summary").set_index("method")["cost"]
    assert costs["hindsight"] <= costs.min() + 1e-6


def test_init_and_inspect_work(cli, tmp_path):
    cli("init", tmp_path)
    assert {path.name for path in CONFIGS.iterdir()} <= {
        path.name for path in (tmp_path / "configs").iterdir()
    }
    flags = [
        "--column",
        "2",
        "--timezone",
        "UTC",
        "--step-hours",
        "2",
        "--encoding",
        "utf-8",
        "--decimal",
        ".",
    ]
    flags += ["--date-order", "ymd", "--stamps", "start", "--unit", "kW", "--csv"]
    (tmp_path / "load.csv").write_text("time,load\n" + "".join(f"2019-01-01 0{h}:00,{h}\n" for h in range(4)))
    lines = cli("inspect", tmp_path / "load.csv", *flags).out.splitlines()
    assert [float(line.split(",")[1]) for line in lines[1:]] == [0.5, 2.5]
