"""Files that the second release wrote with `TrainedPolicy.save` open whole."""

import json
from pathlib import Path

import pytest

import derscen

STORED = Path(__file__).parent / "stored" / "trained_policy_1"
RECORDED = json.loads((STORED / "recorded.json").read_text())  # as that release answered


@pytest.fixture(params=RECORDED)
def name(request):
    return request.param


@pytest.fixture(params=["as stored", "saved again"])
def policy(request, name, tmp_path):
    stored = derscen.TrainedPolicy.load(STORED / f"{name}.npz")
    if request.param == "as stored":
        return stored
    stored.save(tmp_path / "again.npz")
    return derscen.TrainedPolicy.load(tmp_path / "again.npz")


def test_it_keeps_its_bounds(policy, name):
    assert policy.bounds == policy.lower_bounds == RECORDED[name]["bounds"]
    assert policy.bound == policy.lower_bound == RECORDED[name]["bounds"][-1]
    assert policy.stop_reason == RECORDED[name]["stop_reason"] and not policy.maximises


def test_it_decides_as_it_did(policy, name):
    for case in RECORDED[name]["decisions"]:
        decision = policy.decide(**case["arguments"])
        for field, expected in case["answer"].items():
            assert getattr(decision, field) == pytest.approx(expected, abs=1e-6), field


def test_it_simulates_as_it_did(policy, name):
    expected = RECORDED[name]["simulation"]
    simulation = policy.simulate(**expected["arguments"])
    assert simulation.nodes.tolist() == expected["nodes"]
    assert simulation.costs == pytest.approx(expected["costs"], abs=1e-6)
    for variables, recorded in zip(simulation.variables, expected["variables"], strict=True):
        assert variables.keys() == recorded.keys()
        for variable, values in recorded.items():
            assert variables[variable] == pytest.approx(values, abs=1e-6), variable
