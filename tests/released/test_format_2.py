"""Results that the second release stored, in format 2, open whole."""

import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from studies import table

import derscen
from derscen.results.artifacts import FORMAT_VERSION

STORED = Path(__file__).parent / "stored" / "format_2"
DECISIONS = json.loads((STORED / "study_decisions.json").read_text())  # as that release answered
LIVE = json.loads((STORED / "site_decision.json").read_text())


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def opened(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / name)
    assert manifest(folder)["format_version"] == 2
    return folder, [STORED / f"{name}.yaml", "--out", folder]


def decide(cli, arguments, state, tmp_path):
    (tmp_path / "state.json").write_text(json.dumps(state))
    return json.loads(cli("decide", *arguments, "--state", tmp_path / "state.json").out)


def assert_same_answer(answer, expected, apart_from=()):
    """A later version may add keys and reword its warnings, but must warn about the same assets."""
    assert answer.keys() >= expected.keys()
    for key in expected.keys() - {"warnings", *apart_from}:
        assert answer[key] == pytest.approx(expected[key], abs=1e-6), key
    assert assets_warned_of(answer) == assets_warned_of(expected)


def assets_warned_of(answer):
    return set(re.findall(r"\w+_(?:kwh|kw|c)\.\w+", " ".join(answer["warnings"])))


def assert_same_table(folder, name):
    """Compare the stored columns, apart from run times."""
    stored, now = table(STORED / folder.name, name).filter(regex="^(?!.*seconds)"), table(folder, name)
    pd.testing.assert_frame_equal(now[stored.columns], stored, atol=1e-6, obj=name)


@pytest.mark.parametrize(("name", "stages"), [("study", 5), ("site", 1)])
def test_nothing_has_turned_stale(cli, tmp_path, name, stages):
    _, arguments = opened(name, tmp_path)
    assert cli("check", *arguments).err.count("is up to date") == stages


@pytest.mark.parametrize("case", DECISIONS)
def test_the_policy_decides_as_it_did(cli, tmp_path, case):
    (folder, arguments), (state, expected) = opened("study", tmp_path), DECISIONS[case].values()
    assert_same_answer(decide(cli, arguments, state, tmp_path), expected)
    assert_same_answer(derscen.load_policy(folder).decide(state), expected)


def test_validate_gives_the_stored_numbers_from_the_stored_policy(cli, tmp_path):
    folder, arguments = opened("study", tmp_path)
    cli("validate", *arguments)
    for name in ("summary", "comparison", "costs", "first_stage", "paths", "price_paths"):
        assert_same_table(folder, f"validation/{name}")
    assert (folder / "sddp/policy.npz").read_bytes() == (STORED / "study/sddp/policy.npz").read_bytes()
    assert manifest(folder)["format_version"] == FORMAT_VERSION
    assert cli("check", *arguments).err.count("is up to date") == 5


@pytest.mark.parametrize(
    ("name", "figures", "stages"),
    [
        ("study", ["805.17", "72.96 ± 4.34", "98.3%", "38,284 ± 2,090"], 5),  # backtest and validation
        ("site", ["0.06 ± 0.21", "3.84 ± 1.37", "95.2%", "4.73", "2.01"], 1),  # summary, bill and cycles
    ],
)
def test_the_report_shows_the_stored_figures(cli, tmp_path, name, figures, stages):
    folder, arguments = opened(name, tmp_path)
    printed = cli("report", *arguments).err
    assert "out of date" not in printed and "was changed" not in printed
    text = re.sub(r"<script.*?</script>", "", (folder / "report.html").read_text("utf-8"), flags=re.DOTALL)
    assert [figure for figure in figures if figure not in text] == []
    assert manifest(folder)["format_version"] == FORMAT_VERSION
    assert cli("check", *arguments).err.count("is up to date") == stages


def test_training_carries_on_from_its_checkpoint(cli, tmp_path):
    folder, arguments = opened("study", tmp_path)
    printed = cli("train-sddp", *arguments, "--resume", "--set", "sddp.max_iterations=10")
    assert "carrying on from iteration 5" in printed.err
    before, after = (table(each, "sddp/convergence")["lower_bound"] for each in (STORED / "study", folder))
    assert len(after) == 10 and list(after[:5]) == pytest.approx(list(before))
    assert before.iloc[-1] - 1e-6 <= after.iloc[5] and after.iloc[-1] <= 1.01 * before.iloc[-1]


@pytest.mark.parametrize(
    ("name", "methods"),
    [("study", ["deterministic", "passive", "hindsight"]), ("site", ["passive", "hindsight"])],
)
def test_a_backtest_runs_again_over_the_stored_one(cli, tmp_path, name, methods):
    """The other methods are trained or tuned anew, so a later version may improve on them."""
    folder, arguments = opened(name, tmp_path)
    cli("backtest", *arguments)
    before, after = (table(each, "backtest/summary").set_index("method") for each in (STORED / name, folder))
    assert set(after.index) >= set(before.index) and set(after) >= set(before)
    assert list(after["cost"][methods]) == pytest.approx(list(before["cost"][methods]), abs=1e-6)


def test_decide_answers_in_a_folder_with_a_stored_plan(cli, tmp_path):
    """It may plan again, so only this period's answer is compared."""
    folder, arguments = opened("site", tmp_path)
    (old_plan,) = (STORED / "site/.derscen/plans").iterdir()
    from_the_plan = ("plan", "expected_future_cost", "stored_energy_value", "model")
    assert_same_answer(decide(cli, arguments, LIVE["state"], tmp_path), LIVE["answer"], from_the_plan)

    # A plan's name depends on where the data files are. Give the old plan the name that is looked for here.
    for path in (folder / ".derscen/plans").glob("*.npz"):
        path.write_bytes(old_plan.read_bytes())
    answer = decide(cli, arguments, LIVE["state"], tmp_path)
    assert_same_answer(answer, LIVE["answer"], from_the_plan)
    assert answer["controller"] == "sddp" and not any("fall back" in each for each in answer["warnings"])
