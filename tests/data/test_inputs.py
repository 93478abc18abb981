"""What the commands make of files, configs and states as people give them."""

import os
import stat
from pathlib import Path

import pytest
from studies import write_config, write_series

import derscen

SITE = {
    "horizon": {"periods": 2},
    "portfolio": {
        "grid": {"import_limit_kw": 100, "import_price": [11.8, 0.1]},
        "demand": {"load_kw": 10},
        "storage": {"cell": {"max_kwh": 4, "initial_kwh": 0, "power_kw": 2}},
    },
    "starts": [0],
}


def test_a_price_spike_warns_and_a_state_takes_units(cli, tmp_path):
    assert "shedding_cost" in cli("train-sddp", write_config(tmp_path, SITE), "--out", tmp_path / "out").err
    policy = derscen.load_policy(tmp_path / "out")
    plain = policy.decide({"period": 2, "storage_kwh": {"cell": 1.5}})
    assert plain["storage_kw"]["cell"] == pytest.approx(-1.5)
    assert policy.decide({"period": "2", "storage_kwh": {"cell": "1.5"}}) == plain
    assert policy.decide({"period": 2, "storage_kwh": {"cell": "1500 Wh"}}) == plain


@pytest.mark.parametrize(
    ("override", "blamed"),
    [
        ("portfolio.demand.load_kw.column=lode", "load_kw.column"),
        ("backtest={start: 2020-01-01, end: 2020-01-02}", "Set backtest.start"),
    ],
)
def test_a_backtest_blames_its_window_only_when_that_is_the_cause(cli, tmp_path, override, blamed):
    write_series(tmp_path / "load.csv", "load (kW)", [5] * 48)
    site = SITE | {
        "horizon": {"periods": 2, "start": "2019-01-01"},
        "portfolio": SITE["portfolio"] | {"demand": {"load_kw": {"file": "load.csv"}}},
        "backtest": {"start": "2019-01-01", "end": "2019-01-02"},
    }
    printed = cli(
        "backtest", write_config(tmp_path, site), "--out", tmp_path / "out", "--set", override, code=2
    )
    [error] = [line for line in printed.err.splitlines() if line.startswith("error:")]
    assert blamed in error


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")
def test_a_folder_is_synced_after_the_last_result_moves_into_it(cli, tmp_path, monkeypatch):
    unsynced, replace = {}, Path.replace

    def move(path, target):
        if ".derscen" not in target.parts:
            unsynced[target.parent.stat().st_ino] = True
        return replace(path, target)

    def sync(descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode) and status.st_ino in unsynced:
            unsynced[status.st_ino] = False

    monkeypatch.setattr(Path, "replace", move)
    monkeypatch.setattr(os, "fsync", sync)
    cli("train-sddp", write_config(tmp_path, SITE), "--out", tmp_path / "out")
    assert list(unsynced.values()) == [False, False]  # the results folder, and sddp/ in it
