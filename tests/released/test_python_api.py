"""The Python API, called as the first release's manual describes it."""

import numpy as np
import pyomo.environ as pyo
import pytest

import derscen

NAMES = [
    *("DerscenError", "InputError", "MeanCVaR", "PaperTest", "Policy", "Settings", "SolverError"),
    *("StageModel", "StalledAndChecked", "load_policy", "train"),
]


def reservoir(**noise):
    def stage(fuel_cost):
        m = pyo.ConcreteModel()
        m.before, m.after, m.inflow = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 200)), pyo.Var()
        m.hydro, m.spill, m.thermal = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(3))
        m.water = pyo.Constraint(expr=m.after == m.before + m.inflow - m.hydro - m.spill)
        m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 150)
        m.cost = pyo.Objective(expr=fuel_cost * m.thermal)
        return derscen.StageModel(model=m, states=[(m.before, m.after)], noise=[m.inflow], **noise)

    return [stage(50), stage(100), stage(150)]


def test_every_name_is_still_public():
    assert set(NAMES) <= set(derscen.__all__) and all(getattr(derscen, name) for name in NAMES)


def test_the_reservoir_trains_and_simulates():
    policy = derscen.train(reservoir(outcomes=[0, 50, 100]), initial_state=[200])
    assert (round(policy.lower_bound, 2), policy.stop_reason) == (8333.33, "converged")
    assert policy.lower_bounds[-1] == pytest.approx(policy.lower_bound)
    simulation = policy.simulate(paths=1000, seed=1)
    assert simulation.costs.mean() == pytest.approx(8333.33, rel=0.05)
    assert simulation.variables[0]["hydro"].shape == (1000,)


def test_every_argument_keeps_its_meaning():
    settings = derscen.Settings(
        seed=1,
        risk=derscen.MeanCVaR(weight=0, tail=0.5),
        stopping_rules=[derscen.StalledAndChecked(tolerance=1e-6, window=5)],
        max_iterations=50,
        time_limit_seconds=600,
        lanes=1,
        forward_paths=2,
    )
    # Inflows of 50, 25 and 12.5 leave 162.5 to buy. The reservoir is full after 100 in the first stage.
    stages = reservoir(outcomes=[0, 100], probabilities=[1, 0], carry=[[0.5]])
    policy = derscen.train(stages, [200], settings, initial_noise=[100], future_cost_floor=0, workers=1)
    assert policy.lower_bound == pytest.approx(100 * 50 + 62.5 * 100)


def test_any_object_with_weights_is_a_risk_measure():
    class Worst:
        def weights(self, costs, probabilities):
            return np.eye(costs.shape[1])[costs.argmax(axis=1)]

    for risk in (Worst(), derscen.MeanCVaR(1, 0.25)):
        policy = derscen.train(reservoir(outcomes=[0, 50, 100]), [200], derscen.Settings(risk=risk))
        assert policy.lower_bound == pytest.approx(150 * 50 + 100 * 100)  # no inflow at all


def test_the_papers_rule_stops_a_training():
    settings = derscen.Settings(stopping_rules=[derscen.PaperTest()])
    policy = derscen.train(reservoir(outcomes=[0, 50, 100]), [200], settings)
    assert len(policy.lower_bounds) < 500 and 0 < policy.lower_bound <= 8333.34


def test_errors_keep_their_base_and_fields(tmp_path):
    with pytest.raises(derscen.InputError) as bad_input:
        derscen.load_policy(tmp_path)
    with pytest.raises(derscen.SolverError) as failed:
        derscen.train(reservoir(outcomes=[-500]), [200], future_cost_floor=0)
    assert "train-sddp" in bad_input.value.problems[0] and failed.value.lp_text
    assert isinstance(bad_input.value, derscen.DerscenError) and isinstance(
        failed.value, derscen.DerscenError
    )
