"""The bound, the cost and the gap describe the same money, and `converged` holds for the operated policy."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from oracle import extensive_form_optimum, nested_value, scenario_tree
from studies import closed_loop, posed, random_study, table, table1

from derscen.config import Config
from derscen.control.rule import Passive
from derscen.forecast.linear import LinearModel
from derscen.paper.policy.improve import train_portfolio
from derscen.paper.policy.train import training_settings
from derscen.paper.uncertainty.daily import DailyShape
from derscen.paper.uncertainty.fit import given_models
from derscen.sddp.training import Training

BOUNDS = Path(__file__).with_name("bounds")
TOLERANCE = 5e-4


def hard_study(seed):
    """A portfolio with uncertain wind and demand. The seed's bits choose negative prices and CVaR."""
    raw, rng = random_study(seed), np.random.default_rng([seed, 1])
    portfolio, mean_kw = raw["portfolio"], rng.uniform(40, 400)
    del raw["uncertainty"]
    portfolio["wind"]["turbine"]["history"] = "unread.csv"
    portfolio["demand"] = {"history": "unread.csv", "shedding_cost": round(10 ** rng.uniform(0, 4), 2)}
    losses = {"charge_efficiency": rng.uniform(0.75, 0.95), "discharge_efficiency": rng.uniform(0.75, 0.95)}
    levels = {"min_kwh": 0, "max_kwh": 200, "initial_kwh": rng.uniform(50, 200), "retention_per_hour": 0.98}
    portfolio["storage"] = {"battery": levels | losses | {"power_kw": 120}}
    if seed % 2:
        prices = rng.uniform(-0.25, 0.15, 4)
        portfolio["grid"] |= {"import_price": prices.tolist(), "export_price": (prices - 0.02).tolist()}
    chances = np.array([0.3, 0.5, 0.2])
    if seed % 4 >= 2:
        raw["sddp"] = {"risk": {"cvar_weight": rng.uniform(0.2, 1), "cvar_tail": rng.choice([0.01, 0.05])}}
        chances = np.array([0.01, 0.79, 0.2])
    slopes = np.array([rng.uniform(0.5, 0.9), rng.uniform(0, 0.6)])
    shifts = np.array([[-170, 150], [40, 0], [200, -rng.uniform(20, 120)]])

    def successors(powers):
        means = np.array([0, mean_kw])
        return [(p, means + slopes * (powers - means) + s) for p, s in zip(chances, shifts, strict=True)]

    nodes = scenario_tree(4, np.array([500 * raw["starts"][0], mean_kw]), successors)
    models = replace(
        given_models(Config.model_validate(raw)),
        shapes=(DailyShape.flat(), DailyShape(np.array([mean_kw]), np.ones(1))),
        policy=LinearModel(np.diag(slopes)[None, :, None], shifts, chances),
    )
    return raw, models, [(*place, (powers, 0)) for *place, powers in nodes]


def operated_value(raw, outlook, window, controller, nodes):
    """A controller's value on the whole tree, the money that changes hands, and whether it misses a limit."""
    paths = np.array([[index] for index, node in enumerate(nodes) if node[0] == 3])
    for _ in range(3):
        paths = np.column_stack([[nodes[index][1] for index in paths[:, 0]], paths])
    powers_kw = np.array([node[3][0] for node in nodes])[paths]
    if isinstance(controller, Passive):
        powers_kw = np.maximum(powers_kw, 0)
    schedules = closed_loop(window, controller, outlook.scenarios(raw["starts"][0], powers_kw, 0 * paths))
    costs = np.zeros(len(nodes))
    costs[paths] = schedules.costs
    risk = raw.get("sddp", {}).get("risk", {}).values()
    return nested_value(nodes, costs, *risk), nested_value(nodes, np.abs(costs)), schedules.violated_paths > 0


def check_hard_study(seed):
    raw, models, nodes = hard_study(seed)
    config, outlook, problem = posed(raw, models)
    trained = train_portfolio(problem, training_settings(config))
    bound, gap = trained.state.log[-1].lower_bounds[0] - trained.gaps.penalties[0], trained.gaps.means[0]
    value, gross, misses = operated_value(raw, outlook, problem.window, trained.policy.controller(), nodes)
    optimum = extensive_form_optimum(raw, nodes, may_burn=False)
    allowed = TOLERANCE * max(abs(bound), gross / 2) + 1.01 * problem.problem.negligible_cost

    assert bound <= optimum + 1e-5 * gross
    assert misses == (trained.gaps.penalties[0] > 0)
    assert bound + gap == pytest.approx(value, abs=allowed)
    assert trained.stop_reason == ("converged" if gap <= allowed else "stalled")
    if trained.stop_reason == "converged":
        assert value - optimum <= allowed and (misses or optimum - bound <= allowed)
    if "sddp" not in raw:
        assert (
            value <= operated_value(raw, outlook, problem.window, Passive(problem.window), nodes)[0] + allowed
        )
    return trained.stop_reason


def test_converged_means_within_the_tolerance_on_hard_portfolios():
    reasons = [check_hard_study(seed) for seed in range(1, 9)]
    assert reasons[1::2] == ["converged"] * 4 and "stalled" in reasons[::2]  # only burning leaves a gap


@pytest.fixture
def summary_of(cli, tmp_path):
    def train(name, *settings):
        arguments = [BOUNDS / f"{name}.yaml", "--out", tmp_path]
        arguments += [word for setting in settings for word in ("--set", setting)]
        if name == "phantom_sink":
            cli("fit-wind", *arguments)
        printed = cli("train-sddp", *arguments)
        return table(tmp_path, "sddp/summary").iloc[0], printed.out + printed.err

    return train


def test_the_slack_of_an_uncertain_demand_is_no_sink(summary_of):
    summary, _ = summary_of("phantom_sink")
    assert (summary.stop_reason, summary.missed_kwh) == ("converged", 0)
    assert [summary.lower_bound, summary.simulated_cost] == pytest.approx([-29.7, -29.7], abs=0.1)


def test_a_huge_shedding_cost_does_not_widen_the_tolerance(summary_of):
    summary, _ = summary_of("false_converged")
    assert summary.stop_reason == "converged" and summary.lower_bound == pytest.approx(301.2, abs=0.2)


@pytest.mark.parametrize("is_sampled", [False, True])
def test_missed_energy_is_in_neither_the_bound_nor_the_cost(summary_of, monkeypatch, is_sampled):
    if is_sampled:
        monkeypatch.setattr("derscen.sddp.training.EXACT_CHECK_SCENARIOS", 1)
    summary, printed = summary_of("bound_above_cost")
    assert (summary.simulated_cost, summary.missed_kwh) == pytest.approx((3, 10))
    assert 3 - 0.05 * is_sampled - 1e-9 <= summary.lower_bound <= 3 + 1e-9 and "missed (kWh)" in printed


def test_a_gap_from_burning_is_reported_and_the_policy_is_the_best_real_one(summary_of):
    summary, printed = summary_of("burn_gap")
    assert summary.stop_reason == "stalled" and "Training stalled" in printed
    assert summary.simulated_cost == pytest.approx(-0.4125)
    assert summary.lower_bound + summary.gap == pytest.approx(-0.4125)


def test_cuts_that_count_on_burning_do_not_lose_to_the_passive_schedule(summary_of):
    summary, _ = summary_of("negative_prices", "sddp.simulation_paths=2000")
    assert summary.stop_reason == "converged"
    assert [summary.lower_bound, summary.simulated_cost] == pytest.approx([-120, -120], abs=0.01)


@pytest.mark.parametrize("price", [0.15, 0])
def test_a_cost_near_zero_stops_promptly(summary_of, price):
    summary, _ = summary_of("never_stops", f"portfolio.grid.import_price={price}")
    assert summary.stop_reason == "converged" and summary.iterations <= 60


def test_a_slack_that_is_bought_grows_dearer_and_a_checkpoint_keeps_its_price():
    raw = table1() | {"starts": [0.05]}
    config, _, problem = posed(raw)
    too_cheap, settings, saved = (
        problem.with_slack_costs(problem.slack_costs / 100),
        training_settings(config),
        [],
    )
    trained = train_portfolio(
        too_cheap, settings, after_round=lambda more, s: saved.append(s.to_arrays() | more)
    )
    assert trained.stop_reason == "converged"
    assert trained.state.log[-1].lower_bounds == pytest.approx([228.7781], rel=TOLERANCE)
    assert (saved[-1]["slack_costs"] > saved[0]["slack_costs"]).any()
    resumed = train_portfolio(problem, settings, saved=saved[len(saved) // 2])
    assert np.array_equal(resumed.state.to_arrays()["cuts"], trained.state.to_arrays()["cuts"])


def test_the_bound_stays_under_the_simulated_cost_over_hundreds_of_periods():
    raw = table1() | {"horizon": {"periods": 300}, "starts": [0.35]}
    config, outlook, problem = posed(raw)
    settings = replace(
        training_settings(config), stopping_rules=(), max_iterations=6, forward_paths=6, lanes=1
    )
    training = Training(problem.problem, settings)
    training.run()
    scenarios = outlook.policy_scenarios(0.35, 200, np.random.default_rng(0))
    costs = closed_loop(problem.window, problem.policy(training.cuts).controller(), scenarios).total_costs
    assert 0.8 * costs.mean() < training.log[-1].lower_bounds[0] < costs.mean() + 3 * costs.std() / 200**0.5
    assert training.state.work[1] < training.state.work[0] / 1000
