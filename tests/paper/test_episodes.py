"""Live decisions, backtests and the report."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest
from oracle import extensive_form_optimum, given_model_tree
from studies import (
    CASES,
    COMMAND,
    ROOT,
    SMALL_STUDY,
    synthetic_wind_kw,
    table,
    table1,
    write_config,
    write_series,
)

import derscen

GIVEN = CASES / "table1_given_ar1.yaml"
STATE = {
    "period": 3,
    "storage_kwh": {"battery": 300},
    "shifted_kwh": {"flex": 10},
    "wind_kw": {"turbine": [120, 150]},
}
FIT_HOURS, REPLAY_HOURS = 20 * 24, 48


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("policy")
    subprocess.run([*COMMAND, "train-sddp", GIVEN, "--out", folder, "-q"], check=True)
    return folder


@pytest.fixture
def policy(results):
    return derscen.load_policy(results)


def test_the_command_prints_the_python_answer_and_loads_no_heavy_library(policy, results):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-m",
        "derscen",
        "decide",
        GIVEN,
        "--out",
        results,
        "--state",
        "-",
    ]
    done = subprocess.run(command, input=json.dumps(STATE), capture_output=True, text=True, check=True)
    answer = json.loads(done.stdout)
    assert answer == policy.decide(STATE)
    assert not re.search(r"\| +(pandas|pyomo|numba|scipy|matplotlib)$", done.stderr, re.MULTILINE)
    supply_kw = (
        answer["import_kw"]
        + answer["generator_kw"]["micro"]
        + answer["wind_used_kw"]["turbine"]
        + answer["shed_kw"]
    )
    assert supply_kw - answer["export_kw"] == pytest.approx(
        400 + answer["shift_kw"]["flex"] + answer["storage_kw"]["battery"]
    )


@pytest.mark.parametrize(
    ("period", "level_kwh", "wind_kw"), [(1, 600, 20), (2, 150, 10), (3, 690, 900), (4, 200, 550)]
)
def test_states_far_from_the_starts_get_near_optimal_answers(policy, period, level_kwh, wind_kw):
    rest = table1()
    rest["horizon"]["periods"] = 7 - period
    rest["portfolio"]["storage"]["battery"] |= {"initial_kwh": level_kwh, "final_kwh": 350}
    measured = {"period": period, "storage_kwh": {"battery": level_kwh}, "shifted_kwh": {"flex": 0}}
    answer = policy.decide(measured | {"wind_kw": {"turbine": [wind_kw]}})
    optimum = extensive_form_optimum(rest, given_model_tree(rest, wind_kw / 1000))
    assert answer["period_cost"] + answer["expected_future_cost"] == pytest.approx(optimum, rel=0.02, abs=1)


@pytest.mark.parametrize(
    ("change", "reading", "expected", "warning"),
    [
        ({"storage_kwh": {"battery": 100}}, ("storage_kwh", "battery"), (140, 700), "outside its range"),
        ({"storage_kwh": {"battery": 900}}, ("storage_kwh", "battery"), (140, 700), "outside its range"),
        (
            {"period": 6, "storage_kwh": {"battery": 20}},
            ("storage_kw", "battery"),
            (280, 280),
            "52 kWh too low",
        ),
        ({"period": 6, "shifted_kwh": {"flex": 50}}, ("shift_kw", "flex"), (-20, -20), "30 kWh too high"),
        ({"wind_kw": {"turbine": [1200]}}, ("wind_kw", "turbine"), (1000, 1000), "taken as the capacity"),
        ({"wind_kw": {"turbine": [-3]}}, ("wind_used_kw", "turbine"), (0, 0), "taken as 0"),
        ({"wind_kw": {"turbine": [65535]}}, ("wind_kw", "turbine"), (1, 999), "impossible"),
        ({"storage_kwh": {"battery": float("nan")}}, ("shed_kw", None), (0, 0), "self-consumption"),
        ({"storage_kwh": {"battery": 1e30}}, ("storage_kwh", "battery"), (140, 700), "impossible"),
    ],
)
def test_messy_states_get_a_recovering_action_and_a_warning(policy, change, reading, expected, warning):
    answer = policy.decide(STATE | change)
    value = answer[reading[0]][reading[1]] if reading[1] else answer[reading[0]]
    assert expected[0] - 1e-6 <= value <= expected[1] + 1e-6
    assert warning in " ".join(answer["warnings"])


@pytest.mark.parametrize(
    ("state", "message"),
    [
        (STATE | {"period": 7}, "from 1 to 6"),
        (STATE | {"period": True}, "from 1 to 6"),
        (STATE | {"storage_kwh": {"batery": 300}}, "Did you mean battery"),
        (STATE | {"storage_kwh": 300}, "no asset name"),
        (STATE | {"storage_kwh": {"battery": "full"}}, "not a number"),
        (STATE | {"wind_kw": {"turbine": []}}, "Give the last 1"),
        (STATE | {"shifted_kwh": None}, "shifted_kwh.flex: missing"),
        (STATE | {"wind": 3}, "Did you mean wind_kw"),
        (STATE | {"import_price": 0.5}, "takes its prices from the config"),
        ([1, 2], "Give a mapping"),
    ],
)
def test_a_malformed_state_exits_2(cli, results, tmp_path, state, message):
    (tmp_path / "state.json").write_text(json.dumps(state))
    printed = cli("decide", GIVEN, "--out", results, "--state", tmp_path / "state.json", code=2)
    assert message in printed.err and not printed.out


def test_decide_refuses_a_missing_or_another_portfolios_policy(cli, results, tmp_path):
    arguments = ["decide", GIVEN, "--state", ROOT / "configs/state.json"]
    assert "`derscen train-sddp`" in cli(*arguments, "--out", tmp_path, code=2).err
    assert (
        "power_kw"
        in cli(*arguments, "--out", results, "--set", "portfolio.storage.battery.power_kw=99", code=2).err
    )


def operating_config(folder, wind_kw, prices=None):
    raw = table1() | {"starts": [0.1, 0.6], "backtest": {"start": "2019-01-21", "end": "2019-01-22"}}
    raw["sddp"] = {"max_iterations": 6, "forward_paths": 8, "simulation_paths": 10}
    raw["uncertainty"] = {
        "policy_model": {"kind": "quantile_ar", "order": 2, "outcomes": 4},
        "reference": {"order": [1, 0, 0]},
    }
    history = {
        "file": write_series(folder / "wind.csv", "kW", wind_kw),
        "capacity": 1000,
        "end": "2019-01-20",
    }
    raw["portfolio"]["wind"]["turbine"]["history"] = history
    if prices is not None:
        history = {"file": write_series(folder / "prices.csv", "GBP/kWh", prices), "end": "2019-01-20"}
        raw["uncertainty"]["price"] = {"kind": "markov", "states": 2, "history": history}
    return write_config(folder, raw)


def backtest(cli, folder, *series):
    folder.mkdir(exist_ok=True)
    printed = cli("backtest", operating_config(folder, *series), "--out", folder / "out")
    return (
        table(folder / "out", "backtest/schedule"),
        table(folder / "out", "backtest/summary").set_index("method"),
        printed,
    )


@pytest.fixture
def wind_kw():
    return synthetic_wind_kw(FIT_HOURS + REPLAY_HOURS)


@pytest.fixture
def prices():
    return np.random.default_rng(0).uniform(-0.05, 0.2, FIT_HOURS + REPLAY_HOURS).round(4)


def test_changing_the_data_after_an_hour_changes_no_earlier_decision(cli, tmp_path, wind_kw, prices):
    first, *_ = backtest(cli, tmp_path / "a", wind_kw, prices)
    wind_kw[FIT_HOURS + 15 :], prices[FIT_HOURS + 15 :] = 1000 - wind_kw[FIT_HOURS + 15 :], 3.0
    second, *_ = backtest(cli, tmp_path / "b", wind_kw, prices)
    is_earlier, differs = first["time"] < "2019-01-21 15:00Z", first["value"] != second["value"]
    assert set(first["method"][is_earlier & differs]) == {"hindsight"}
    assert first["method"][differs].nunique() == 5
    assert table(tmp_path / "a/out", "backtest/hedges").equals(table(tmp_path / "b/out", "backtest/hedges"))


@pytest.mark.parametrize("prices_vary", [False, True])
def test_stepping_decide_through_episodes_equals_the_backtest(cli, tmp_path, wind_kw, prices, prices_vary):
    schedule, summary, _ = backtest(cli, tmp_path, wind_kw, prices if prices_vary else None)
    assert summary["policies"].iloc[0] == (4 if prices_vary else 1)  # one for each time of day
    for stage in ("fit-wind", "train-sddp"):
        cli(stage, tmp_path / "study.yaml", "--out", tmp_path / "out")
    policy = derscen.load_policy(tmp_path / "out")
    recorded = schedule.query("method == 'sddp'").pivot_table("value", ["episode", "period"], "quantity")
    for episode in (1, 5):
        levels = {"storage_kwh": {"battery": 350}, "shifted_kwh": {"flex": 0}}
        for period in range(1, 7):
            hour = FIT_HOURS + 6 * (episode - 1) + period - 1
            seen = {"wind_kw": {"turbine": wind_kw[hour - 1 : hour + 1]}}
            seen |= {"import_price": 0.15 + prices[hour]} if prices_vary else {}
            answer, row = policy.decide({"period": period, **levels, **seen}), recorded.loc[episode, period]
            found = answer["storage_kw"]["battery"], answer["shift_kw"]["flex"], answer["period_cost"]
            assert found == pytest.approx(tuple(row[["storage_kw", "shift_kw", "cost"]]), abs=1e-6)
            assert answer.get("time_of_day_utc") == (f"0{period - 1}:00" if prices_vary else None)
            levels = {key: answer[key] for key in levels}


def test_every_method_is_settled_at_the_recorded_values(cli, tmp_path, wind_kw, prices):
    prices[FIT_HOURS + 3] = 4.0  # far outside every state
    schedule, summary, _ = backtest(cli, tmp_path, wind_kw, prices)
    for method, rows in schedule.groupby("method"):
        read = rows.pivot_table("value", "time", "quantity")
        bill = read["import_kw"] * (0.15 + prices[FIT_HOURS:]) + read["generator_kw"] + 6 * read["shed_kw"]
        assert bill.sum() == pytest.approx(summary.loc[method, "cost"])
        totals = [
            -read["storage_kw"].clip(upper=0) / 560,
            read["wind_kw"] - read["wind_used_kw"],
            read["shed_kw"],
        ]
        found = summary.loc[method, ["cycles", "curtailed_kwh", "unserved_kwh"]]
        assert list(found) == pytest.approx([each.sum() for each in totals], abs=1e-6)
        assert read["wind_kw"].to_numpy() == pytest.approx(wind_kw[FIT_HOURS:])
        assert read["storage_kwh"].to_numpy()[5::6] == pytest.approx(350)
    cost = summary["cost"]
    assert summary["score"].to_numpy() == pytest.approx(
        (cost["passive"] - cost) / (cost["passive"] - cost["hindsight"])
    )
    assert cost.idxmin() == "hindsight" and (summary["episodes"] == 8).all()


def test_gaps_are_skipped_and_an_overlap_warns(cli, tmp_path, wind_kw):
    wind_kw[FIT_HOURS + 11] = np.nan  # the last hour of episode 2, and so a lag of episode 3
    schedule, summary, printed = backtest(cli, tmp_path, wind_kw)
    assert (
        list(schedule["episode"].unique()) == [1, 3, 4, 5, 6, 7, 8]
        and summary["skipped_episodes"].iloc[0] == 1
    )
    assert "Skipped 1 of 8" in printed.err and "overlaps" not in printed.err
    config = tmp_path / "study.yaml"
    assert "overlaps" in cli("check", config, "--set", "backtest.start=2019-01-20").err
    assert (
        "backtest.start"
        in cli(
            "backtest",
            config,
            "--out",
            tmp_path / "o",
            "--set",
            "backtest={start: 2030-01-01, end: 2030-01-02}",
            code=2,
        ).err
    )


def test_lists_off_the_clock_and_a_fit_on_later_data_warn(cli, tmp_path, wind_kw):
    config, peak = operating_config(tmp_path, wind_kw), "portfolio.grid.import_price=[1, 2, 3, 4, 5, 6]"
    printed = cli("check", config, "--set", peak, "--set", "horizon.start=2019-01-21 18:00")
    assert "6 of 8 episodes do not begin at 18:00" in printed.err
    later = "portfolio.wind.turbine.history.start=2019-01-10"
    assert (
        "comes before"
        in cli("check", config, "--set", later, "--set", "backtest={start: 2019-01-02, end: 2019-01-03}").err
    )


def test_a_method_that_misses_its_limits_is_marked(cli, tmp_path, wind_kw):
    wind_kw[FIT_HOURS : FIT_HOURS + 6] = 0
    island = ["--set", "portfolio.grid.import_limit_kw=0", "--set", "portfolio.generators=null"]
    printed = cli("backtest", operating_config(tmp_path, wind_kw), *island, "--out", tmp_path / "out")
    assert "hindsight (missed limits)" in printed.out and printed.err.count("could not keep") == 1
    assert table(tmp_path / "out", "backtest/summary")["violated_episodes"].all()


def test_the_report_is_one_offline_page(cli, tmp_path, wind_kw):
    config = operating_config(tmp_path, wind_kw)
    assert "no results" in cli("report", config, "--out", tmp_path / "out", code=2).err
    _, summary, _ = backtest(cli, tmp_path, wind_kw)
    cli("report", config, "--out", tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text()
    page = page[: page.index("<script>")]  # without the charting library
    assert "<h3>Stored energy" in page and not re.search(r'(src|href)="(?!data:|#)', page)
    assert (
        f"{summary.loc['sddp', 'score']:.1%}" in page
        and "max_iterations" in page
        and "quantile AR(2)" in page
    )


def test_the_report_flags_old_results_and_leaves_out_mixed_ones(cli, study_copy):
    cli("train-sddp", *SMALL_STUDY, "--set", "sddp.max_iterations=2", "--out", study_copy)
    cli("report", *SMALL_STUDY, "--out", study_copy)
    page = (study_copy / "report.html").read_text()
    assert "validate was run before the latest train-sddp" in page and "out of date" in page
    assert "synthetic data" in page and "data:image/png" not in page


def test_the_headline_measures_sddp_against_the_best_baseline(cli, tmp_path, wind_kw):
    _, summary, printed = backtest(cli, tmp_path, wind_kw)
    best = summary.loc[["deterministic", "hedged", "passive"], "cost"].idxmin()
    assert re.search(f"{best}, (the best|a) simple one", printed.out) and "hedged chose" in printed.out
    assert set(table(tmp_path / "out", "backtest/hedges")["trial_episodes"]) == {(FIT_HOURS - 1) // 6}
