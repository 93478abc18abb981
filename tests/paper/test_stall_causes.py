"""A training that stalls names the one cause that its config was made to have."""

from studies import posed, table1

import derscen
from derscen.paper.policy.improve import train_portfolio
from derscen.paper.policy.train import training_settings

FIXES = {
    "wasting energy in b,": "raise sddp.tolerance",
    "importing and exporting": "raise sddp.tolerance",
    "too many to check": "lower horizon.periods",
    "below zero": "quantile_ar",
}
RISK = {"risk": {"cvar_weight": 0.5, "cvar_tail": 0.5}, "simulation_paths": 4}


def assert_only(cause, result):
    (warning,) = [each for each in result.warnings if each.startswith("Training stalled")]
    assert [each for each in FIXES if each in warning] == [cause] and FIXES[cause] in warning


def full_battery(efficiency, **grid):
    battery = {"max_kwh": 10, "initial_kwh": 10, "power_kw": 5, "round_trip_efficiency": efficiency}
    portfolio = {"grid": {"import_limit_kw": 10} | grid, "demand": {"load_kw": 1}, "storage": {"b": battery}}
    return {"horizon": {"periods": 3}, "portfolio": portfolio, "starts": [0]}


def test_burning_names_the_battery():
    assert_only(
        "wasting energy in b,", derscen.Study(full_battery(0.64, import_price=-0.1)).run("train-sddp")
    )


def test_an_episodic_backtest_names_the_cause_too():
    raw = full_battery(0.64, import_price=-0.1) | {"backtest": {"start": "2020-01-01", "end": "2020-01-01"}}
    assert_only("wasting energy in b,", derscen.Study(raw).backtest())


def test_export_that_pays_more_than_import():
    raw = full_battery(1, import_price=0.1, export_price=0.2, export_limit_kw=10)
    assert_only("importing and exporting", derscen.Study(raw).run("train-sddp"))


def test_a_risk_averse_check_that_could_only_sample(monkeypatch):
    monkeypatch.setattr("derscen.sddp.training.EXACT_CHECK_SCENARIOS", 1)
    assert_only(
        "too many to check", derscen.Study(table1() | {"starts": [0.5], "sddp": RISK}).run("train-sddp")
    )


def test_a_risk_averse_bound_where_low_wind_is_not_the_costly_outcome():
    """The worst half of the outcomes are those with the high price, whatever the wind."""
    raw = table1() | {"horizon": {"periods": 3}, "starts": [0], "sddp": RISK}
    raw["portfolio"] = {key: raw["portfolio"][key] for key in ("grid", "demand", "wind")}
    raw["uncertainty"]["policy_model"] |= {"coefficients": [0], "intercept_kw": 0, "noise_kw": [-50, 0, 50]}
    raw["uncertainty"]["price"] = {"kind": "given", "offsets": [0, 2], "transition": [[0.5, 0.5]] * 2}
    assert_only("below zero", derscen.Study(raw).run("train-sddp"))


def test_a_slack_that_is_bought_at_its_highest_price_names_the_power(monkeypatch):
    monkeypatch.setattr("derscen.paper.policy.improve.slack_ceiling", lambda _: 0.0)
    raw = table1() | {"starts": [0.05]}
    raw["uncertainty"]["policy_model"] |= {"intercept_kw": 0}
    config, _, problem = posed(raw)
    trained = train_portfolio(problem.with_slack_costs(problem.slack_costs / 100), training_settings(config))
    assert "wind_kw.turbine goes below zero" in trained.stall_cause
