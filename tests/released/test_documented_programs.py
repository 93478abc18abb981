"""Frozen copies of the programs and configs in each release's docs still run, through the public API."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import derscen

HERE = Path(__file__).parent
FIRST, SECOND = HERE / "release_1", HERE / "release_2"
each_release = pytest.mark.parametrize("release", [FIRST, SECOND], ids=lambda path: path.name)


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    """The second release's configs, unchanged, with the data folder beside them where they expect it."""
    root = tmp_path_factory.mktemp("release_2")
    shutil.copytree(HERE.parents[1] / "data", root / "data")
    folder = shutil.copytree(SECOND / "configs", root / "configs")
    shutil.copy(SECOND / "readme.yaml", folder)
    return folder


@each_release
def test_every_name_is_still_public(release):
    names = (release / "public_names.txt").read_text().split()
    assert set(names) <= set(derscen.__all__) and all(getattr(derscen, name) for name in names)


@each_release
def test_the_reservoir_example_prints_its_optimum(release, capsys):
    program = runpy.run_path(release / "python_api.py")
    assert capsys.readouterr().out.startswith("8333.33\n")
    assert program["simulation"].costs.mean() == pytest.approx(8333.33, rel=0.05)
    if release == SECOND:
        decision = program["decision"]
        assert decision.state == pytest.approx([120 + 50 - 150 + decision.variables["thermal"]])


@pytest.mark.parametrize(("release", "folder"), [(FIRST, "operate"), (SECOND, "site")], ids=["1", "2"])
def test_the_load_policy_example_prints_a_set_point(release, folder, tmp_path, monkeypatch, capsys):
    shutil.copytree(HERE / "stored/format_1/study", tmp_path / "results" / folder)
    monkeypatch.chdir(tmp_path)
    runpy.run_path(release / "load_policy.py")
    assert capsys.readouterr().out.startswith("{'battery': ")


def test_the_python_tutorial_races_its_controller_and_decides():
    program = runpy.run_path(SECOND / "tutorial_python.py")
    costs, answer = program["result"].summary.set_index("method")["cost"], program["answer"]
    assert costs["hindsight"] < costs["mine"] < costs["passive"] == 0
    assert answer["storage_kw"]["battery"] == pytest.approx(-100)
    assert answer["stored_energy_value"]["battery"] < 0.15


def test_the_water_tower_prints_what_its_page_shows(tmp_path):
    """It runs in a process of its own, because it registers a kind of asset."""
    environment = os.environ | {"PYTHONPATH": str(Path(derscen.__file__).parents[1])}
    command = [sys.executable, SECOND / "water_tower.py"]
    ran = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    _, *rows, set_point = ran.stdout.splitlines()
    shown = dict.fromkeys(("sddp", "deterministic", "hedged", "rule", "hindsight"), "24.0")
    assert dict(map(str.split, rows)).items() >= (shown | {"passive": "60.0"}).items()
    assert set_point == "{'hill': 20.0}"


@pytest.mark.parametrize("name", ["readme", *sorted(path.stem for path in SECOND.glob("configs/*.yaml"))])
def test_a_config_loads_unchanged(configs, name):
    assert isinstance(derscen.Study.load(configs / f"{name}.yaml"), derscen.Study)


def test_the_readmes_home_decides(configs):
    state = json.loads((configs / "home_state.json").read_text())
    answer = derscen.Study.load(configs / "readme.yaml").decide(state)
    assert answer["controller"] == "sddp"
    assert answer["storage_kw"]["battery"] == pytest.approx(-0.8)  # it covers the net load at the peak price


@pytest.mark.slow
def test_the_readmes_home_backtests(configs):
    costs = derscen.Study.load(configs / "readme.yaml").backtest().summary.set_index("method")["cost"]
    assert list(costs[["passive", "hindsight"]].round(2)) == [23.83, 7.82]  # as the released README showed
    for method in ("sddp", "deterministic", "hedged", "rule"):
        assert costs["hindsight"] < costs[method] < 12
