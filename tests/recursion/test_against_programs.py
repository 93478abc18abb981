"""The recursions for one battery, against linear and mixed-integer programs of the same random sites."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sites import autoregression, planner_of, seconds

from derscen.config import Sddp
from derscen.control.hindsight import best_schedule
from derscen.control.policy import RecursionPolicy
from derscen.control.predictive import Hedge, ModelPredictive
from derscen.control.recursion import future_costs
from derscen.control.rule import Passive, Thresholds
from derscen.control.training import train_window
from derscen.lp.exclusive import solve_mixed
from derscen.model.extensive_form import ExtensiveForm
from derscen.recursion.outturn import Outturn
from derscen.simulate.simulator import settle, simulate, steps

TIMES = pd.date_range("2020-01-24", "2020-02-03", freq="2h", tz="UTC")
PERIODS = 12


def random_segment(seed, *, is_convex=False, has_peak=False, start="2020-01-30"):
    """A synthetic day. Unless it is convex, export may pay more than import, and prices may be negative."""
    rng = np.random.default_rng(seed)
    size = 10 ** rng.uniform(-1, 3)
    prices = rng.uniform(0.05 if is_convex else -0.1, 0.4, PERIODS)
    exports = prices * rng.uniform(0.1, 1, PERIODS) if is_convex else rng.uniform(-0.05, 0.3, PERIODS)
    grid = {"import_limit_kw": size * rng.uniform(0.8, 4), "export_limit_kw": size * rng.choice([0, 0.5, 3])}
    grid |= {"import_price": prices.tolist(), "export_price": exports.tolist()}
    top = size * rng.uniform(1, 12)
    battery = {
        "min_kwh": top * rng.choice([0, 0.2]),
        "max_kwh": top,
        "initial_kwh": top * rng.uniform(0.2, 1),
    }
    battery |= {"charge_kw": size * rng.uniform(0.5, 3), "discharge_kw": size * rng.uniform(0.3, 3)}
    battery |= {"charge_efficiency": rng.uniform(0.8, 1), "discharge_efficiency": rng.uniform(0.8, 1)}
    battery |= {"wear_cost": rng.choice([0, 0.03]), "retention_per_hour": rng.choice([1, 0.99])}
    load, wind = (np.abs(1 + 0.5 * autoregression(len(TIMES), 0.7, 2 * seed + each)) for each in (0, 1))
    portfolio = {
        "grid": grid | ({"peak_charge": {"price_per_kw": rng.uniform(0.2, 3)}} if has_peak else {}),
        "demand": {"history": pd.Series(size * load, TIMES)},
        "wind": {"w": {"capacity_kw": 3 * size, "history": pd.Series(0.7 * size * wind, TIMES)}},
        "generators": {"g": {"max_kw": 0.3 * size, "cost": rng.uniform(0.1, 0.5)}},
        "storage": {"b": battery},
    }
    horizon = {"periods": PERIODS, "step_hours": 2}
    raw = {"horizon": horizon, "operation": {"fit_days": 5, "replan_hours": 24}, "portfolio": portfolio}
    planner, first_s = planner_of(raw), seconds(start)
    segment = planner.segment(first_s, first_s + 86400, first_s, planner.fit_for(first_s))
    assert segment.window.one_battery
    return segment


def assert_feasible(model, columns):
    rows, slack = model.constraints.at(slice(None), columns), 1e-6 * model.column_unit
    assert (model.row_lower - slack <= rows).all() and (rows <= model.row_upper + slack).all()
    assert (model.lower - slack <= columns).all() and (columns <= model.upper + slack).all()
    assert columns[:, model.layout.exclusive].min(axis=2).max() <= slack


def stepped(segment, controller):
    return settle(segment, list(steps(segment, controller, segment.initial_levels)))


@pytest.mark.parametrize("seed", range(25))
def test_hindsight_equals_a_mixed_integer_program(seed):
    window, happened, *_ = random_segment(seed)
    model, form = window.model, ExtensiveForm.along_path(window.model)
    priced = form.to_follow()
    (point,) = form.points(model.layout.initial_levels, happened.powers_kw)
    program = priced.program.with_bounds(priced.program.parameters, point, point)
    program = window.energy_left.added_to(program, form.columns[-1, model.layout.outgoing])
    expected = form.by_node(solve_mixed(program, priced.exclusive)[0])
    found, unproven = best_schedule(model, happened, window.energy_left)

    def cost(columns):
        return (model.penalised_cost * columns).sum() + window.energy_left.cost(
            columns[-1, model.layout.outgoing]
        )

    assert_feasible(model, found)
    assert cost(found) == pytest.approx(cost(expected), abs=1e-5 * model.column_unit) and not unproven


@pytest.mark.parametrize("seed", range(16))
def test_replanning_equals_the_linear_programs(seed):
    segment = random_segment(seed, is_convex=True, has_peak=seed % 2)
    hedge = [Hedge(), Hedge(margin=1, imports_early=True), Hedge(reserve=0.5), Hedge(likely_peak_kw=1)][
        seed // 4
    ]
    found = simulate(segment, hedge.controller(segment.window))
    expected = stepped(segment, ModelPredictive(segment.window, hedge))
    assert found.readings == pytest.approx(expected.readings, abs=1e-4 * segment.window.model.column_unit)


@pytest.mark.parametrize("seed", range(12))
def test_the_rule_and_passive_equal_their_linear_programs(seed):
    segment, rng = random_segment(seed, has_peak=seed % 2), np.random.default_rng(seed)
    thresholds = Thresholds(*rng.uniform(0, 1, 3), rng.choice([0, 0.3]), segment.window.model.column_unit)
    for controller in (thresholds.controller(segment.window), Passive(segment.window)):
        found, expected = simulate(segment, controller), stepped(segment, controller)
        assert found.readings == pytest.approx(expected.readings, abs=1e-5 * segment.window.model.column_unit)


@pytest.mark.parametrize("seed", range(6))
def test_the_recursion_and_cuts_expect_the_same_cost(seed):
    window = random_segment(seed, is_convex=True).window
    futures = future_costs(window, PERIODS)[0, :, 0].mean(axis=0)
    cuts = train_window(window, Sddp(tolerance=1e-5, max_iterations=40), seed, PERIODS).cuts
    nodes = np.full(cuts.counts.shape[1], 1 / cuts.counts.shape[1])
    levels = np.linspace(*np.ravel(window.model.level_ranges), len(futures))
    bounds = np.array([cuts.tangent(0, nodes, level[None]) @ [level, 1] for level in levels])
    # Cuts lie below the true cost, and a grid's chords above it.
    assert (futures - bounds).min() >= -1e-9 * np.abs(futures).max()
    assert (futures - bounds).max() <= 0.01 * np.abs(futures).max()


@pytest.mark.parametrize("seed", range(3))
def test_under_a_peak_charge_the_recursion_decides_as_well_as_cuts(seed):
    segment = random_segment(seed, is_convex=True, has_peak=True)
    window, costs = segment.window, []
    for policy in (RecursionPolicy(PERIODS), train_window(window, Sddp(tolerance=1e-3), seed, PERIODS), None):
        schedule = simulate(segment, policy.controller(window) if policy else Passive(window))
        costs.append(schedule.costs.sum() + window.terminal_cost.cost(schedule.levels[0, -1]))
    assert costs[0] == pytest.approx(costs[1], abs=0.05 * (costs[2] - costs[1]))


@pytest.mark.parametrize("seed", range(4))
def test_plain_python_decides_as_the_compiled_loop_does_across_a_months_end(seed):
    segment = random_segment(seed, has_peak=seed % 2, start="2020-01-31 12:00")
    for strategy in (RecursionPolicy(PERIODS), Hedge()):
        controller = strategy.controller(segment.window)
        assert_feasible(
            segment.window.model,
            controller.decide_in_turn(
                0, segment.initial_levels, segment.happened.known_in_turn(), Outturn.known()
            )[0],
        )
        assert simulate(segment, controller).readings == pytest.approx(stepped(segment, controller).readings)


@pytest.mark.parametrize("share", [-3, 4])
def test_a_level_far_out_of_range_recovers_at_full_power(share):
    segment = random_segment(0, is_convex=True, has_peak=True)
    window, site = segment.window, segment.window.one_battery.site
    levels = np.array([[share * site.highest, 0.0]])
    window = replace(window, model=replace(window.model, least_shedding_price=0))  # so it may shed to recover
    segment = segment._replace(window=window)
    expected = simulate(segment, ModelPredictive(window), levels)
    for strategy in (RecursionPolicy(PERIODS), Hedge()):
        found = simulate(segment, strategy.controller(window), levels)
        assert found.misses[0, 0] == pytest.approx(expected.misses[0, 0]) and found.misses[0, 0, 0] > 0


def test_physics_that_the_recursions_do_not_know_is_left_to_the_programs():
    window = random_segment(0).window
    must_import = window.model.lower.copy()
    must_import[:, window.model.layout.imported] = 0.01
    assert replace(window, model=replace(window.model, lower=must_import)).one_battery is None
