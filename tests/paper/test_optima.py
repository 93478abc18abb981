"""SDDP against exact optima, and every schedule against the paper's equations."""

import re
from dataclasses import replace

import numpy as np
import pytest
from oracle import checked_costs, extensive_form_optimum, given_model_tree, scenario_tree
from studies import CASES, closed_loop, posed, random_study, table, table1, trained

from derscen.config import Config
from derscen.control.predictive import ModelPredictive
from derscen.control.rule import Passive
from derscen.forecast.linear import LinearModel
from derscen.paper.policy.below_zero import expected_below_zero_kw, lifting_cost
from derscen.paper.uncertainty.fit import given_models
from derscen.simulate.simulator import with_hindsight


def assert_just_below(bound, optimum):
    assert optimum - 1e-3 * abs(optimum) <= bound <= optimum + 1e-4


def assert_every_method_obeys_the_physics(raw, outlook, policy):
    rng, model, start = np.random.default_rng(0), policy.model, raw["starts"][0]
    unclipped, clipped = outlook.policy_scenarios(start, 40, rng), outlook.reference_scenarios(start, 12, rng)
    window = policy.window
    controllers = policy.controller(), ModelPredictive(window), Passive(window)
    runs = [(unclipped, closed_loop(window, controllers[0], unclipped))]
    runs += [(clipped, closed_loop(window, controller, clipped)) for controller in controllers]
    runs += [(clipped, with_hindsight(model, clipped))]
    for scenarios, schedules in runs:
        costs = checked_costs(raw, model.layout.readings, schedules.readings, scenarios.price_offsets)
        assert schedules.total_costs == pytest.approx(costs, abs=1e-6)
    assert all((runs[-1][1].total_costs <= schedules.total_costs + 1e-3).all() for _, schedules in runs[1:])
    return [schedules for _, schedules in runs]


@pytest.mark.parametrize("case", sorted(CASES.glob("*.yaml")), ids=lambda path: path.stem)
def test_known_optima_at_default_settings(cli, tmp_path, case):
    optima = re.findall(r"exact optimum at start (\S+): (\S+)", case.read_text())
    printed = cli("train-sddp", case, "--out", tmp_path)
    summary = table(tmp_path, "sddp/summary").set_index("start")
    assert len(optima) == len(summary)
    for start, optimum in optima:
        assert_just_below(summary.loc[float(start), "lower_bound"], float(optimum))
    assert (
        ("not an upper bound" in printed.out)
        == ("cvar" in case.stem)
        != summary["simulated_is_upper_bound"].all()
    )


@pytest.mark.parametrize("seed", range(14))
def test_random_portfolios(seed):
    raw = random_study(seed)
    outlook, policy, bounds = trained(raw)
    assert_just_below(bounds[0], extensive_form_optimum(raw, given_model_tree(raw, raw["starts"][0])))
    assert_every_method_obeys_the_physics(raw, outlook, policy)


@pytest.mark.parametrize("seed", range(20, 26))
def test_random_price_chains(seed):
    raw, rng = random_study(seed, periods=3 + seed % 2), np.random.default_rng(seed)
    offsets = [-0.4 if seed % 3 == 0 else -0.05, 0.0, 0.5]
    transition = rng.dirichlet(np.ones(3), 3).tolist()
    raw["uncertainty"]["price"] = {
        "kind": "given",
        "offsets": offsets,
        "transition": transition,
        "initial_state": seed % 3,
    }
    outlook, policy, bounds = trained(raw, may_stall=min(offsets) < -0.1)
    assert_just_below(bounds[0], extensive_form_optimum(raw, given_model_tree(raw, raw["starts"][0])))
    assert_every_method_obeys_the_physics(raw, outlook, policy)


@pytest.mark.parametrize("slopes_vary", [False, True], ids=["var", "quantile"])
@pytest.mark.parametrize("seed", range(30, 33))
def test_two_correlated_sites(seed, slopes_vary):
    raw, rng = random_study(seed), np.random.default_rng(seed)
    del raw["uncertainty"]
    raw["portfolio"]["wind"] = {name: {"capacity_kw": 300, "history": "unread.csv"} for name in ("a", "b")}
    coefficients = rng.uniform(-0.05, 0.45, (3 if slopes_vary else 1, 2, 2, 2))  # outcome, site, lag, site
    shifts, chances = np.array([[-90.0, -50], [20, 40], [130, 80]]), np.array([0.3, 0.45, 0.25])

    def successors(lags):
        slopes = np.broadcast_to(coefficients, (3, 2, 2, 2))
        return [(chances[s], [(slopes[s] * lags).sum(axis=(1, 2)) + shifts[s], lags[0]]) for s in range(3)]

    nodes = scenario_tree(4, np.full((2, 2), 300 * raw["starts"][0]), successors)
    optimum = extensive_form_optimum(raw, [(*place, (lags[0], 0)) for *place, lags in nodes])
    models = replace(
        given_models(Config.model_validate(raw)), policy=LinearModel(coefficients, shifts, chances)
    )
    outlook, policy, bounds = trained(raw, models)
    assert_just_below(bounds[0], optimum)
    assert_every_method_obeys_the_physics(raw, outlook, policy)


@pytest.mark.parametrize(("power", "money"), [(0.005, 1), (500, 1), (500, 1000), (0.005, 0.001)])
def test_a_home_and_a_power_station_converge_alike(power, money):
    def scaled(value, key=""):
        if isinstance(value, dict):
            return {name: scaled(member, name) for name, member in value.items()}
        factor = (
            power if key.endswith(("_kw", "_kwh")) else money if key.endswith(("price", "cost")) else None
        )
        return np.multiply(value, factor).tolist() if factor else value

    assert trained(scaled(table1()))[2] / (power * money) == pytest.approx(
        [228.7781, 171.9880, 65.2583], abs=1e-3
    )


@pytest.mark.parametrize("load_kw", [0, 80])
def test_avoiding_curtailment_never_fills_a_battery_that_the_load_cannot_empty(load_kw):
    raw = table1() | {"starts": [0.9]}
    raw["portfolio"]["demand"]["load_kw"] = load_kw
    outlook, policy, bounds = trained(raw)
    assert bounds[0] == pytest.approx(extensive_form_optimum(raw, given_model_tree(raw, 0.9)), abs=1e-4)
    assert_every_method_obeys_the_physics(raw, outlook, policy)


def test_negative_prices_curtail_wind_and_burn_nothing():
    raw = random_study(0, periods=2) | {"horizon": {"periods": 2, "step_hours": 1.0}, "starts": [0.5]}
    lossy = {"charge_efficiency": 0.8, "discharge_efficiency": 0.8, "retention_per_hour": 1}
    raw["portfolio"] |= {
        "grid": {"import_limit_kw": 1000, "export_limit_kw": 1000, "import_price": -0.1},
        "demand": {"load_kw": 100, "shedding_cost": 6},
        "storage": {"b": {"min_kwh": 0, "max_kwh": 100, "initial_kwh": 90, "power_kw": 100, **lossy}},
        "flexible_loads": {},
    }
    outlook, policy, _ = trained(raw, may_stall=True)
    *_, sddp, replanned, _, hindsight = assert_every_method_obeys_the_physics(raw, outlook, policy)
    used = policy.model.layout.readings.index(("wind_used_kw", "turbine"))
    for schedules in (sddp, replanned, hindsight):
        assert not schedules.readings[:, :, used].any() and schedules.repaired_paths == 12
    # The best that a real battery can do: give out 64 kW, then take in 100.
    assert hindsight.total_costs == pytest.approx(-0.1 * (200 + 100 - 64))


def test_the_sampled_penalty_agrees_with_the_exact_one():
    raw = table1()
    raw["uncertainty"]["policy_model"] |= {
        "coefficients": [1.0],
        "intercept_kw": 0,
        "noise_kw": np.linspace(-70, 70, 12).tolist(),
    }
    problem = posed(raw)[2]

    def penalty(points):
        lifted_kw = expected_below_zero_kw(problem.powers, 0, np.array([50.0]), points, points, problem.risk)
        return lifting_cost(problem.usual_slack_costs, problem.prices, 0, 0, lifted_kw)

    assert penalty(12**5 + 1) > 50 and penalty(1 << 16) == pytest.approx(penalty(12**5 + 1), rel=2e-4)


def test_a_final_level_that_the_grid_cannot_supply_is_reported_and_not_costed(cli, tmp_path):
    no_supply = [
        "portfolio.grid.import_limit_kw=0",
        "portfolio.generators=null",
        "portfolio.wind.turbine.capacity_kw=1",
    ]
    overrides = [word for setting in no_supply for word in ("--set", setting)]
    printed = cli("train-sddp", CASES / "table1_given_ar1.yaml", "--out", tmp_path, *overrides)
    assert "could not keep its limits" in printed.err
    all_load_shed = 6 * 400 * 6
    assert list(table(tmp_path, "sddp/summary")["simulated_cost"]) == pytest.approx([all_load_shed] * 3)
