"""Nodes with their own costs and powers, against one LP over the whole tree."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from derscen.lp import LinearProgram
from derscen.sddp.problem import Outcomes, Problem, Stage
from derscen.sddp.training import Settings, Training

NODES = (2, 3, 2, 4)
# A store's level before and after, the demand, what is bought, and what is bought at ten times the price.
UPPER, ROW = np.array([5, 5, np.inf, 3, np.inf]), np.array([0.9, -1, -1, 1, 1])


def window(rng, carry):
    zero, before, stages = np.zeros(1), 1, []
    base = LinearProgram(
        np.zeros(5),
        0.0,
        np.zeros(5),
        UPPER,
        np.zeros(5, int),
        np.arange(5),
        ROW,
        zero,
        zero,
        np.array([0, 2]),
    )
    for count in NODES:
        transition = rng.random((before, count)) * (rng.random((before, count)) < 0.6)
        transition[:, 0] += 0.1
        matrices = np.zeros((1, 1, 0)) if carry is None else np.full((1, 1, 1), carry)
        stages.append(
            Stage(
                tuple(replace(base, cost=price * np.array([0, 0, 0, 1, 10])) for price in rng.random(count)),
                outgoing=np.array([1]),
                outcomes=Outcomes(matrices, rng.random((2, 1)), np.array([0.3, 0.7])),
                transition=transition / transition.sum(axis=1, keepdims=True),
                node_shifts=rng.uniform(0.5, 3, (count, 2, 1)),
                carries_noise=carry is not None,
            )
        )
        before = count
    return Problem(tuple(stages), np.array([[1.0] if carry is None else [1.0, 2.0]]), np.zeros(len(NODES)))


def tree_optimum(problem, carry):
    costs, demands, parents, level = [], [], [], [(-1, 0, 1.0, problem.starts[0, -1])]
    for stage in problem.stages:
        following = []
        for parent, node_before, chance, demand_before in level:
            for node, outcome in np.ndindex(len(stage.programs), 2):
                reach = chance * stage.transition[node_before, node] * stage.outcomes.probabilities[outcome]
                demand = stage.outcomes.shifts[outcome, 0] + stage.node_shifts[node, outcome, 0]
                if reach:
                    following.append((len(parents), node, reach, demand + carry * demand_before))
                    costs.append(reach * stage.programs[node].cost[[1, 3, 4]])
                    demands.append(following[-1][3] - (0.9 if parent < 0 else 0))
                    parents.append(parent)
        level = following
    matrix = np.kron(np.eye(len(parents)), ROW[[1, 3, 4]])
    for row, parent in enumerate(parents):
        if parent >= 0:
            matrix[row, 3 * parent] = 0.9
    bounds = [(0, 5), (0, 3), (0, None)] * len(parents)
    return linprog(np.ravel(costs), A_eq=matrix, b_eq=demands, bounds=bounds).fun


@pytest.mark.parametrize("explores", [False, True])
@pytest.mark.parametrize("carry", [None, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_sparse_rectangular_chains_with_node_shifts(seed, carry, explores):
    rng = np.random.default_rng(seed)
    problem = window(rng, carry)
    if explores:
        problem = replace(problem, restarts=rng.uniform(1, 3, (len(NODES), 20, problem.starts.shape[1])))
    training = Training(problem, Settings())
    assert training.run() == "converged"
    optimum = tree_optimum(problem, carry or 0)
    assert optimum * (1 - 5e-4) <= training.log[-1].lower_bounds[0] <= optimum + 1e-7
    assert [len(nodes) for nodes in training.cuts] == list(NODES)
    assert training.cuts[1][0].shape[1] == problem.starts.shape[1] + 1
