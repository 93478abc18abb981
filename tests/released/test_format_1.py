"""Results that the first release stored, in format 1, open whole."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from studies import table

import derscen
from derscen.results.artifacts import FORMAT_VERSION

STORED = Path(__file__).parent / "stored" / "format_1"
DECISIONS = json.loads((STORED / "decisions.json").read_text())  # as that release answered


def opened(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    assert json.loads((folder / "manifest.json").read_text())["format_version"] == 1
    return folder, [STORED / f"{name}.yaml", "--out", folder]


@pytest.mark.parametrize(("name", "stages"), [("study", 6), ("market", 2)])
def test_nothing_has_turned_stale(cli, tmp_path, name, stages):
    _, arguments = opened(name, tmp_path)
    assert cli("check", *arguments).err.count("is up to date") == stages


@pytest.mark.parametrize("name", DECISIONS)
def test_a_policy_decides_as_it_did(cli, tmp_path, name):
    (folder, arguments), (state, expected) = opened(name, tmp_path), DECISIONS[name].values()
    (tmp_path / "state.json").write_text(json.dumps(state))
    printed = json.loads(cli("decide", *arguments, "--state", tmp_path / "state.json").out)
    for answer in (printed, derscen.load_policy(folder).decide(state)):
        assert answer.keys() >= expected.keys()
        for key in expected.keys() - {"warnings"}:
            assert answer[key] == pytest.approx(expected[key], abs=1e-6), key


def test_plot_and_report_show_what_is_stored(cli, tmp_path):
    folder, arguments = opened("study", tmp_path)
    assert cli("plot", *arguments).out.count(".png") == 6
    assert "out of date" not in cli("report", *arguments).err
    page = (folder / "report.html").read_text()
    assert "was deterministic, a simple one: it saved 7.80" in page
    assert "19,904 ± 1,275" in page and "19,411 ± 1,432" in page  # the sweep, and the validation
    assert json.loads((folder / "manifest.json").read_text())["format_version"] == FORMAT_VERSION
    assert cli("check", *arguments).err.count("is up to date") == 7


def test_validate_and_backtest_give_the_stored_numbers(cli, tmp_path):
    folder, arguments = opened("study", tmp_path)
    cli("validate", *arguments)
    cli("backtest", *arguments)
    for name in ("validation/summary", "backtest/summary", "backtest/episodes"):
        stored, now = table(STORED / "study", name).filter(regex="^(?!.*seconds)"), table(folder, name)
        if name.startswith("backtest"):  # it trains anew, and five iterations need not end as they did
            # The release's intervals were too narrow where days are correlated.
            stored = (
                stored.query("method != 'sddp'")
                .filter(regex="^(?!over_sddp|.*halfwidth)")
                .reset_index(drop=True)
            )
            assert {"over_sddp", "over_sddp_halfwidth"} <= set(table(folder, "backtest/summary"))
            now = now.query("method not in ['sddp', 'hedged']").reset_index(drop=True)
        pd.testing.assert_frame_equal(now[stored.columns], stored, atol=1e-6, obj=name)


@pytest.mark.parametrize("name", DECISIONS)
def test_a_training_carries_on_from_its_checkpoint(cli, tmp_path, name):
    folder, arguments = opened(name, tmp_path)
    printed = cli("train-sddp", *arguments, "--resume", "--set", "sddp.max_iterations=10")
    assert "carrying on from iteration 5" in printed.err
    before, after = (table(each, "sddp/summary") for each in (STORED / name, folder))
    assert (after["iterations"] == 10).all()
    assert list(after["lower_bound"]) == pytest.approx(list(before["lower_bound"]), rel=0.01, abs=1e-6)


def test_a_sweep_keeps_its_finished_cases(cli, tmp_path):
    folder, arguments = opened("study", tmp_path)
    cli("sweep", *arguments)
    assert table(folder, "sweep/results").equals(table(STORED / "study", "sweep/results"))  # times and all


def test_a_policy_for_a_given_model_decides_validates_and_trains_on(cli, tmp_path):
    folder, arguments = opened("given_model", tmp_path)
    state = {"period": 1, "storage_kwh": {"battery": 350}, "wind_kw": {"turbine": [50]}}
    answer = derscen.load_policy(folder).decide(state)
    assert answer["period_cost"] + answer["expected_future_cost"] == pytest.approx(228.7781, abs=1e-3)
    assert "train-sddp is up to date" in cli("check", *arguments).err
    assert "SDDP" in cli("validate", *arguments).out
    assert "carrying on" in cli("train-sddp", *arguments, "--resume").err
