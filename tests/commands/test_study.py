"""The five stages, as a user runs them."""

import json
from functools import partial

import numpy as np
import pytest
from studies import (
    CASES,
    ROOT,
    SMALL_STUDY,
    assert_same_numbers,
    synthetic_wind_kw,
    table,
    table1,
    write_config,
    write_series,
)

from derscen.errors import SolverError
from derscen.lp import HighsSolver

CONTRACT_COLUMNS = {
    "trees/nodes": "start tree node parent period probability site wind_kw",
    "sddp/summary": "start lower_bound simulated_cost simulated_halfwidth iterations "
    "stop_reason seconds subproblems solver_calls",
    "validation/paths": "start path period site wind_kw",
    "validation/first_stage": "start method asset power_kw",
    "validation/summary": "start method protocol expected_cost halfwidth solve_seconds",
}
GIVEN = CASES / "table1_given_ar1.yaml"
QUICK = ["--set", "sddp={max_iterations: 3, simulation_paths: 10, lanes: 1}", "--set", "validation.paths=6"]


def stages_run(printed):
    return [line.split()[0] for line in printed.err.splitlines() if " done in " in line]


slow = partial(pytest.param, marks=pytest.mark.slow)


def test_artifacts_keep_the_contract(finished_study):
    for name, columns in CONTRACT_COLUMNS.items():
        assert set(columns.split()) <= set(table(finished_study, name).columns)
    for name in ("figure1", "figure2", "convergence", "trees", "fan", "cost_against_time"):
        assert (finished_study / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (finished_study / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    manifest = json.loads((finished_study / "manifest.json").read_text())
    fit = manifest["stages"]["fit-wind"]
    assert (manifest["format_version"], fit["seed"], fit["synthetic"]) == (3, 2017, True)
    assert fit["config"]["horizon"]["periods"] == 6 and fit["data"] and fit["versions"]["highspy"]


def test_no_method_beats_the_floor_and_hindsight_beats_closed_loop(finished_study):
    summary = table(finished_study, "validation/summary")
    assert (summary["expected_cost"] >= summary["floor_cost"] - 1e-6).all()
    costs = table(finished_study, "validation/costs").query("method == 'SDDP'").groupby("protocol")["cost"]
    assert (costs.get_group("hindsight").to_numpy() <= costs.get_group("closed_loop").to_numpy() + 1e-4).all()
    monthly = table(finished_study, "validation/comparison").set_index(["protocol", "method"])["monthly_cost"]
    assert monthly["hindsight", "C1"] == pytest.approx(
        120 * summary.query("method == 'C1'")["expected_cost"].mean()
    )


def test_validation_paths_are_fresh(finished_study):
    training, fresh = (
        table(finished_study, f"{stage}/paths").query("period == 2") for stage in ("wind", "validation")
    )
    assert not (set(fresh["wind_kw"]) & set(training["wind_kw"])) - {0, 1000}


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ([], []),
        (["--set", "validation.paths=30"], ["validate", "plot"]),
        (["--set", "trees.C1=null"], ["build-trees", "validate", "plot"]),
        (["--set", "sddp.max_iterations=5"], ["train-sddp", "validate", "plot"]),
    ],
)
@pytest.mark.usefixtures("without_drawing")
def test_run_all_redoes_only_what_changed(cli, study_copy, change, redone):
    printed = cli("run-all", *SMALL_STUDY, *change, "--out", study_copy)
    assert stages_run(printed) == redone
    assert "+8.5%" in printed.out or "trees.C1=null" in change
    assert "synthetic" in printed.out


@pytest.mark.slow
def test_data_counts_by_content_and_two_workers_change_nothing(
    cli, study_copy, finished_study, tmp_path, monkeypatch
):
    for limit in ("build_trees.SMALL_WORK", "train_sddp.SMALL_SIMULATION_STEPS", "validate.SMALL_PATH_STEPS"):
        monkeypatch.setattr(f"derscen.paper.stages.{limit}", 0)
    moved = tmp_path / "moved.csv"
    moved.write_bytes((ROOT / "data/synthetic_wind.csv").read_bytes())
    assert stages_run(cli("run-all", *SMALL_STUDY, "--wind", moved, "--out", study_copy)) == []
    assert len(stages_run(cli("run-all", *SMALL_STUDY, "--out", study_copy, "--force", "--workers", 2))) == 5
    assert_same_numbers(study_copy, finished_study)
    moved.write_text(moved.read_text().replace('"150"', '"160"'))
    assert "other data" in cli("train-sddp", *SMALL_STUDY, "--wind", moved, "--out", study_copy, code=2).err


def test_stale_or_missing_artifacts_name_the_command(cli, study_copy, tmp_path):
    assert (
        "Run `derscen fit-wind`" in cli("build-trees", *SMALL_STUDY, "--out", tmp_path / "empty", code=2).err
    )
    bigger = ["--set", "portfolio.storage.battery.max_kwh=900"]
    error = cli("validate", *SMALL_STUDY, *bigger, "--out", study_copy, code=2).err
    assert "max_kwh" in error and "`derscen train-sddp`" in error and "`derscen fit-wind`" not in error
    (study_copy / "sddp/policy.npz").unlink()
    assert "`derscen train-sddp`" in cli("validate", *SMALL_STUDY, "--out", study_copy, code=2).err


def test_results_outlive_their_data_file_but_a_mistyped_path_is_refused(cli, tmp_path):
    wind = write_series(tmp_path / "wind.csv", "kW", synthetic_wind_kw(744))
    cli("fit-wind", *SMALL_STUDY, "--wind", wind, "--out", tmp_path / "out")
    (tmp_path / "wind.csv").unlink()
    cli("build-trees", *SMALL_STUDY, "--wind", wind, "--out", tmp_path / "out")
    assert (
        "other data"
        in cli("build-trees", *SMALL_STUDY, "--wind", "typo.csv", "--out", tmp_path / "out", code=2).err
    )


def test_plot_draws_what_is_stored_and_says_when_the_config_differs(cli, study_copy):
    before = (study_copy / "figures/figure2.png").read_bytes()
    assert "out of date" in cli("plot", SMALL_STUDY[0], "--out", study_copy).err
    assert (study_copy / "figures/figure2.png").read_bytes() == before
    (study_copy / "trees/nodes.parquet").unlink()
    assert "`derscen build-trees`" in cli("plot", *SMALL_STUDY, "--out", study_copy, code=2).err


def test_a_wind_file_that_a_sweep_would_replace_is_refused(cli, tmp_path):
    swept = ["--set", "sweep={portfolio.wind.turbine.history: [a.csv, b.csv]}"]
    assert "no effect" in cli("sweep", *SMALL_STUDY, *swept, "--wind", "c.csv", "--out", tmp_path, code=2).err


def test_resume_carries_on_and_refuses_another_model(cli, tmp_path):
    def train(folder, iterations, *more, code=0):
        limits = ["--set", f"sddp={{stop: limit, max_iterations: {iterations}, simulation_paths: 10}}"]
        return cli("train-sddp", GIVEN, "--out", tmp_path / folder, *limits, *more, code=code)

    assert "limit sddp.max_iterations" in train("parts", 5).err
    assert "from iteration 5" in train("parts", 10, "--resume").err
    train("whole", 10)
    assert_same_numbers(tmp_path / "parts", tmp_path / "whole")
    for change in ("portfolio.grid.import_price=0.2", "sddp.risk.cvar_weight=0.5"):
        assert change.split("=")[0] in train("parts", 15, "--resume", "--set", change, code=2).err


def test_a_solver_failure_exits_3_and_saves_the_lp(cli, tmp_path, monkeypatch):
    real = HighsSolver.solve

    def solve(self, points, **options):
        if points.size:
            raise SolverError("Status Unknown.", "the LP")
        return real(self, points, **options)

    monkeypatch.setattr(HighsSolver, "solve", solve)
    assert (
        "failed.lp"
        in cli("train-sddp", GIVEN, "--out", tmp_path, "--set", "sddp.reuse_bases=false", code=3).err
    )
    assert (tmp_path / ".derscen/failed.lp").read_text() == "the LP"


def test_names_stay_text_in_paths_plots_and_pages(cli, tmp_path, monkeypatch):
    raw, odd = table1(), "<script>$\\a$[/b] _x"
    raw |= {"name": "../<b>x", "currency": "$", "starts": [0.1], "trees": {odd: [1, 2, 2, 2, 2, 2]}}
    raw["portfolio"]["wind"] = {odd: raw["portfolio"]["wind"]["turbine"]}
    monkeypatch.chdir(tmp_path)
    config = write_config(tmp_path, raw)
    assert odd in cli("run-all", config, *QUICK).out
    cli("report", config, *QUICK)
    (page,) = tmp_path.rglob("report.html")
    assert page.parent.parent == tmp_path / "results"
    assert (
        "<script>" not in page.read_text()
        and "&lt;script&gt;" in page.read_text()
        and "<b>x" not in page.read_text()
    )


@pytest.mark.parametrize(
    "changes",
    [
        [],
        slow(["uncertainty.policy_model={kind: quantile_ar, outcomes: 6}", "horizon.step_hours=0.5"]),
        slow(["uncertainty.policy_model.fit_to=reference", "uncertainty.reference.order=auto"]),
        slow(["portfolio.wind=null", "portfolio.solar=null", "portfolio.demand={load_kw: 500}"]),
        ["portfolio.storage=null", "portfolio.flexible_loads=null", "horizon.periods=1", "trees={t: [1]}"],
    ],
    ids=["joint", "quantile", "to paths", "prices alone", "one period, no state"],
)
def test_every_stage_runs_on_a_mixed_portfolio(cli, tmp_path, changes):
    short = [
        "horizon={periods: 4, start: 2019-09-01 03:00}",
        "trees={t: [1, 2, 3, 3]}",
        "portfolio.flexible_loads.pumps=null",
    ]
    overrides = [
        word for change in (*short, "uncertainty.reference.paths=200", *changes) for word in ("--set", change)
    ]
    cli("run-all", ROOT / "configs/portfolio.yaml", *QUICK, *overrides, "--out", tmp_path)
    summary = table(tmp_path, "validation/summary")
    assert list(summary["method"]) == ["t", "SDDP", "SDDP", "deterministic"]
    assert (summary["expected_cost"] >= summary["floor_cost"] - 1e-3).all()


def test_series_profiles_line_up_across_a_clock_change(cli, tmp_path):
    prices = write_series(
        tmp_path / "p.csv", "price (GBP/MWh)", 10.0 * np.arange(96), "2019-10-26 22:00", "15min"
    )
    horizon = {"periods": 8, "step_hours": 0.5, "start": "2019-10-27 00:30", "timezone": "Europe/London"}
    grid = {"import_limit_kw": 50, "import_price": {"file": prices}}
    config = write_config(
        tmp_path, {"horizon": horizon, "portfolio": {"grid": grid, "demand": {"load_kw": 10}}, "starts": [0]}
    )
    cli("train-sddp", config, "--out", tmp_path / "out")
    # 00:30 British Summer Time is 23:30 UTC, the file's seventh quarter hour.
    assert table(tmp_path / "out", "sddp/summary")["lower_bound"][0] == pytest.approx(
        2.5 * 0.01 * sum(range(6, 22))
    )
    assert "has no value at" in cli("check", config, "--set", "horizon.start=2019-10-27 20:00", code=2).err


def test_check_reports_every_files_problem(cli, tmp_path):
    constant = write_series(tmp_path / "flat.csv", "kW", np.full(500, 300.0))
    assert "constant" in cli("check", *SMALL_STUDY, "--wind", constant, code=2).err
    varying = write_series(tmp_path / "wind.csv", "kW", synthetic_wind_kw(744))
    assert "is valid" in cli("check", *SMALL_STUDY, "--wind", varying).out
    missing = ["--set", "portfolio.wind.hill.history=none.csv", "--set", "uncertainty.price.history=nor.csv"]
    assert cli("check", ROOT / "configs/portfolio.yaml", *missing, code=2).err.count("error:") == 2


def test_a_sweep_keeps_the_other_cases_when_one_fails_and_resumes(cli, tmp_path, monkeypatch):
    raw = table1() | {"starts": [0.05, 0.35], "validation": {"paths": 50}, "sddp": {"simulation_paths": 10}}
    config = write_config(tmp_path, raw | {"sweep": {"portfolio.storage.battery.max_kwh": [350, 100, 700]}})
    assert (
        "Case 2 (portfolio.storage.battery.max_kwh=100) failed"
        in cli("sweep", config, "--out", tmp_path / "s", code=2).err
    )
    results = table(tmp_path / "s", "sweep/results")
    assert results.groupby("case")["exit_code"].max().tolist() == [0, 2, 0]
    assert results.groupby("case")["lower_bound"].max()[3] == pytest.approx(
        (228.7781 + 65.2583) / 2, abs=1e-3
    )
    assert (tmp_path / "s/sweep/cost_by_composition.png").exists()

    monkeypatch.setattr(
        "derscen.paper.stages.sweep.run_case", lambda _: pytest.fail("a finished case was redone")
    )
    cli(
        "sweep",
        config,
        "--out",
        tmp_path / "s",
        "--set",
        "sweep={portfolio.storage.battery.max_kwh: [700, 350]}",
    )
    assert set(table(tmp_path / "s", "sweep/results")["monthly_cost"]) == set(
        results["monthly_cost"].dropna()
    )


def test_init_writes_examples_that_check_and_overwrites_nothing(cli, tmp_path):
    cli("init", tmp_path)
    configs = sorted((tmp_path / "configs").glob("*.yaml"))
    assert len(configs) == 12
    for config in configs:
        printed = cli("check", config, "--out", tmp_path / "out")
        if config.name == "new_home.yaml":
            assert "no values have been posted yet" in printed.err
        else:
            assert "synthetic" in printed.err and "warning" not in printed.err
    configs[0].write_text("mine")
    assert "will not be overwritten" in cli("init", tmp_path, code=2).err and configs[0].read_text() == "mine"


@pytest.mark.slow
def test_the_study_runs_on_metered_wind(cli, real_data, tmp_path):
    file = real_data / "neso_metered_wind_2020_2021.csv"
    history = (
        f"{{file: {file}, column: Scottish Wind Output, capacity: 6000, start: 2021-01-01, end: 2021-01-31}}"
    )
    printed = cli(
        "run-all", *SMALL_STUDY, "--set", f"portfolio.wind.turbine.history={history}", "--out", tmp_path
    )
    assert "synthetic" not in printed.out and len(table(tmp_path, "wind/history")) == 744


@pytest.mark.slow
def test_the_case_study_gives_its_documented_numbers(cli, real_data, tmp_path):
    wind = real_data / "ninja_wind_highlands_2019.csv"
    cli("run-all", ROOT / "configs/case_study.yaml", "--wind", wind, "--out", tmp_path)
    documented = (ROOT / "docs/explanation/case-study.md").read_text()
    for row in table(tmp_path, "validation/comparison").query("protocol == 'hindsight'").itertuples():
        cell = documented.split(f"\n| {row.method} |")[1].split()[0]
        assert row.monthly_cost == pytest.approx(float(cell.replace(",", "")), rel=3e-3)
