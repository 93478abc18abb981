from pathlib import Path

import pytest

from derscen.config import with_values
from derscen.errors import InputError


@pytest.fixture
def working_directory(tmp_path, monkeypatch):
    folder = tmp_path / "elsewhere"
    folder.mkdir()
    monkeypatch.chdir(folder)
    return folder


def test_an_override_creates_the_sections_above_it_and_the_last_one_wins(load):
    assert load("sddp.risk.cvar_weight=0.2", "sddp.risk.cvar_weight = 0.4").sddp.risk.cvar_weight == 0.4


def test_null_restores_a_default_or_removes_an_entry(load):
    config = load(
        "portfolio.storage.cell.min_kwh=null",
        "portfolio.flexible_loads.pump=null",
        "trees.fan=null",
        "sddp.lanes=null",
    )
    assert config.portfolio.storage["cell"].min_kwh == 0
    assert config.portfolio.flexible_loads == config.trees == {}


def test_names_may_hold_dots_and_spaces(load, study):
    config = load(
        "portfolio.storage.no. 1.max_kwh.power_kw=60",
        "portfolio.generators.v1.2.max_kw=5",
        "portfolio.generators.v1.2.cost=1",
        "trees.t.1=[1, 1, 1]",
        text=study.replace("cell", "no. 1.max_kwh"),
    )
    assert config.portfolio.storage["no. 1.max_kwh"].power_kw == 60
    assert config.portfolio.generators["v1.2"].max_kw == 5
    assert list(config.trees) == ["fan", "t.1"]


def test_an_override_does_not_reach_through_an_alias(load, study):
    text = study.replace("pump: {", "pump: &load {").replace("  wind:", "    fan: *load\n  wind:")
    loads = load("portfolio.flexible_loads.fan.baseline_kw=7", text=text).portfolio.flexible_loads
    assert (loads["pump"].baseline_kw, loads["fan"].baseline_kw) == (40, 7)


@pytest.mark.parametrize("override", ["history=b.csv", "history.file=b.csv", "history={file: b.csv}"])
def test_typed_paths_are_relative_to_the_working_directory(load, working_directory, override):
    site = load(f"portfolio.wind.hill.{override}").portfolio.wind["hill"]
    assert site.history.file == working_directory / "b.csv"


def test_a_bare_path_keeps_its_folder_when_a_key_is_added(load, study, tmp_path, working_directory):
    text = study.replace("{file: wind.csv, column: power}", "wind.csv")
    history = load("portfolio.wind.hill.history.unit=MW", text=text).portfolio.wind["hill"].history
    assert (history.file, history.unit) == (tmp_path / "wind.csv", "MW")


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("seed", "not key=value"),
        ("seed=", "not key=value"),
        ("starts=[0.1", "not valid YAML"),
        ("starts.0=0.1", "give its whole value"),
        ("sddp.max_iter=null", "Did you mean max_iterations?"),
        ("trees.fun=null", "trees has no 'fun'"),
        ("portfolio.flexible_loads.pmp.baseline_kw=5", "Did you mean pump?"),
        ("horizon={periods: 3, periods: 3}", "duplicate key"),
    ],
)
def test_a_bad_override_is_explained(problem, override, words):
    refusal = problem(override)
    assert refusal.startswith("--set: ") and words in refusal


def test_a_wind_file_keeps_the_other_keys_of_the_history(load, working_directory):
    history = load(wind_file=Path("new.csv")).portfolio.wind["hill"].history
    assert (history.file, history.column) == (working_directory / "new.csv", "power")


def test_a_wind_file_creates_a_missing_history(load):
    config = load("portfolio.wind.hill.history=null", wind_file=Path("new.csv"))
    assert config.portfolio.wind["hill"].history.file.name == "new.csv"


@pytest.mark.parametrize("sites", ["wind=null", "wind.dale={capacity_kw: 1, history: a.csv}"])
def test_a_wind_file_needs_exactly_one_site(problem, sites):
    assert "needs exactly one" in problem(f"portfolio.{sites}", wind_file=Path("new.csv"))


def test_a_sweep_case_is_a_changed_copy(load, tmp_path):
    config = load("sweep={portfolio.storage.cell: [null], trees.fan: [[1, 3, 3]]}")
    values = {key: options[0] for key, options in config.sweep.items()}
    case = with_values(config, values | {"portfolio.wind.hill.history.file": "b.csv"}, tmp_path / "base")
    assert (case.portfolio.storage, case.trees) == ({}, {"fan": (1, 3, 3)})
    assert case.portfolio.wind["hill"].history.file == tmp_path / "base" / "b.csv"
    assert "cell" in config.portfolio.storage


def test_an_invalid_sweep_case_fails_alone(load, tmp_path):
    config = load("sweep.portfolio.storage.cell.max_kwh=[50, 500]")
    assert with_values(config, {"portfolio.storage.cell.max_kwh": 500}, tmp_path).name == "farm"
    with pytest.raises(InputError, match=r"portfolio\.storage\.cell\.initial_kwh: 100 is outside"):
        with_values(config, {"portfolio.storage.cell.max_kwh": 50}, tmp_path)
