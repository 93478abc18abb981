"""How the second release wrote the policies in this folder, and `recorded.json`. No test runs this."""

import dataclasses
import json

import pyomo.environ as pyo

import derscen


def reservoir(fuel_cost, **noise):
    m = pyo.ConcreteModel()
    m.before, m.after, m.inflow = pyo.Var(bounds=(0, 200)), pyo.Var(bounds=(0, 200)), pyo.Var()
    m.hydro, m.spill, m.thermal = (pyo.Var(within=pyo.NonNegativeReals) for _ in range(3))
    m.water = pyo.Constraint(expr=m.after == m.before + m.inflow - m.hydro - m.spill)
    m.demand = pyo.Constraint(expr=m.hydro + m.thermal == 150)
    m.cost = pyo.Objective(expr=fuel_cost * m.thermal + 3 * m.spill + 0.7 * m.after)
    return derscen.StageModel(model=m, states=[(m.before, m.after)], noise=[m.inflow], **noise)


def dry_or_wet(dry_cost, wet_cost, transition):
    shared = {"probabilities": [0.35, 0.65], "carry": [[0.4]]}
    nodes = [
        reservoir(dry_cost, outcomes=[0, 25], **shared),
        reservoir(wet_cost, outcomes=[45, 80], **shared),
    ]
    return derscen.MarkovStage(nodes=nodes, transition=transition)


def record(name, policy, questions):
    policy.save(f"{name}.npz")
    simulation = policy.simulate(paths=6, seed=1)
    return {
        "bounds": policy.bounds,
        "stop_reason": policy.stop_reason,
        "decisions": [{"arguments": q, "answer": dataclasses.asdict(policy.decide(**q))} for q in questions],
        "simulation": {
            "arguments": {"paths": 6, "seed": 1},
            "costs": simulation.costs.tolist(),
            "nodes": simulation.nodes.tolist(),
            "variables": [{key: row.tolist() for key, row in each.items()} for each in simulation.variables],
        },
    }


plain = [reservoir(cost, outcomes=[0, 50, 100]) for cost in (53, 97, 151)]
markov = [
    reservoir(61, outcomes=[10, 40], carry=[[0.4]]),
    dry_or_wet(113, 47, [[0.45, 0.55]]),
    dry_or_wet(167, 71, [[0.8, 0.2], [0.3, 0.7]]),
]
recorded = {
    "plain": record(
        "plain",
        derscen.train(plain, [200]),
        [
            {"stage": 0, "state": [200], "noise": [100]},
            {"stage": 1, "state": [120], "noise": [50]},
            {"stage": 2, "state": [30], "noise": [0]},
        ],
    ),
    "markov": record(
        "markov",
        derscen.train(markov, [140], initial_noise=[50]),
        [
            {"stage": 0, "state": [140], "noise": [60]},
            {"stage": 1, "state": [130], "noise": [37], "node": 0},
            {"stage": 1, "state": [130], "noise": [69], "node": 1},
            {"stage": 2, "state": [40], "noise": [72], "node": 1},
        ],
    ),
}
print(json.dumps(recorded, indent=1))
