"""The public engine, on problems whose optima are published among SDDP.jl's examples."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest

import derscen


def stage(limit, extra, outcomes, cost, constraints, **options):
    m = pyo.ConcreteModel()
    m.before, m.after, m.noise = pyo.Var(bounds=(0, limit)), pyo.Var(bounds=(0, limit)), pyo.Var()
    for name, top in extra.items():
        m.add_component(name, pyo.Var(bounds=(0, top)))
    m.rows = pyo.ConstraintList()
    for row in constraints(m):
        m.rows.add(row)
    m.cost = pyo.Objective(expr=cost(m))
    return derscen.StageModel(
        model=m, states=[(m.before, m.after)], noise=[m.noise], outcomes=outcomes, **options
    )


def hydro_thermal():
    def rows(m):
        return [m.after == m.before - m.hydro - m.spill + m.noise, m.hydro + m.thermal == 150]

    extra = dict.fromkeys(["hydro", "spill", "thermal"])
    return [
        stage(200, extra, [0, 50, 100], lambda m, c=price: c * m.thermal, rows) for price in (50, 100, 150)
    ], [200]


def stock():
    def rows(m):
        return [m.after == m.before - m.use + m.noise]

    inflows = np.linspace(0, 0.3, 10)
    return [
        stage(1, {"use": 0.5}, inflows, lambda m, t=t: (math.sin(3 * t) - 1) * m.use, rows)
        for t in range(1, 6)
    ], [0.5]


def air_conditioners():
    def rows(m):
        return [m.after == m.before + m.made + m.overtime - m.noise]

    def cost(m):
        return 100 * m.made + 300 * m.overtime + 50 * m.after

    demands = ([100], [100, 300], [100, 300])
    return [stage(100, {"made": 200, "overtime": None}, demand, cost, rows) for demand in demands], [0]


@pytest.mark.parametrize(
    ("build", "optimum"), [(hydro_thermal, 8333.3333), (stock, -1.47107), (air_conditioners, 62500)]
)
def test_textbook_optima(build, optimum):
    policy = derscen.train(*build())
    assert policy.stop_reason == "converged"
    assert optimum - 1e-3 * abs(optimum) <= policy.lower_bound <= optimum + 1e-5 * abs(optimum)
    costs = policy.simulate(3000, seed=1).costs
    assert costs.mean() == pytest.approx(optimum, abs=4 * costs.std() / math.sqrt(3000))


def test_simulated_variables_obey_the_model():
    first, second, _ = derscen.train(*hydro_thermal()).simulate(20).variables
    assert first["hydro"] + first["thermal"] == pytest.approx(150)
    assert second["before"] == pytest.approx(first["after"])


def buying(outcomes, **options):
    return stage(0, {"buy": None}, outcomes, lambda m: m.buy, lambda m: [m.buy >= m.noise], **options)


def test_carried_noise_is_autoregressive():
    stages = [buying([1, 3], carry=[[0.5]]) for _ in range(3)]
    assert derscen.train(stages, [0], initial_noise=[8]).lower_bound == pytest.approx(6 + 5 + 4.5)


def test_nested_cvar_by_hand():
    # Each stage: the mean is 2.5, and the worst 30% are 10 (a chance of 0.1) and 3 (0.2).
    stages = [buying([0, 3, 10], probabilities=[0.4, 0.5, 0.1]) for _ in range(2)]
    policy = derscen.train(stages, [0], derscen.Settings(risk=derscen.MeanCVaR(0.25, 0.3)))
    assert policy.lower_bound == pytest.approx(2 * (0.75 * 2.5 + 0.25 * 1.6 / 0.3))


def test_a_cost_without_a_floor_asks_for_one():
    stages = [stage(0, {}, [1, 2], lambda m: m.noise, lambda m: []) for _ in range(2)]
    with pytest.raises(derscen.InputError, match="future_cost_floor"):
        derscen.train(stages, [0])
    assert derscen.train(stages, [0], future_cost_floor=-5).lower_bound == pytest.approx(3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stage(1, {}, [1], lambda m: m.after**2, lambda m: []), "not linear"),
        (lambda: buying([1, 2], probabilities=[0.5, 0.6]), "sum of 1"),
        (lambda: buying([[1, 2]]), "needs 1 values"),
        (lambda: buying([1], carry=[[0.5]]), "initial_noise"),
    ],
)
def test_bad_stage_models_are_explained(make, message):
    with pytest.raises(derscen.InputError, match=message):
        derscen.train([make()], [0])


def test_the_public_api_is_the_released_one():
    assert {name for name in derscen.__all__ if getattr(derscen, name)} >= {
        *("train", "StageModel", "Settings", "MeanCVaR", "PaperTest", "StalledAndChecked"),
        *("load_policy", "Policy", "DerscenError", "InputError", "SolverError"),
    }
