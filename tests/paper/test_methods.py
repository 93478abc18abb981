import numpy as np
import pytest
from oracle import extensive_form_optimum
from scipy.signal import lfilter
from studies import closed_loop, posed, random_study, table1

from derscen.control.rule import Passive
from derscen.paper.evaluation.first_decision import FirstDecisionJudge
from derscen.paper.trees.reduction import reduce_to_tree
from derscen.paper.trees.solve import solve_tree
from derscen.simulate.intervals import total_halfwidth


def sampled(raw, start, count):
    _, outlook, problem = posed(raw)
    return problem.model, outlook.reference_scenarios(start, count, np.random.default_rng(0))


def test_reduction_by_hand():
    paths = np.array([[0, 0, 0], [0, 1, 0], [0, 2, 1], [0, 10, 5], [0, 10, 25.0]])[:, :, None]
    tree = reduce_to_tree(paths, [1, 2, 3])
    # The median comes first, then the far pair. In period 3 the extra node splits that pair.
    assert paths[tree.paths, tree.periods, 0].tolist() == [0, 2, 10, 0, 5, 25]
    assert tree.parents.tolist() == [-1, 0, 0, 1, 2, 2]
    assert tree.probabilities == pytest.approx([1, 0.6, 0.4, 0.6, 0.2, 0.2])
    assert tree.distance == pytest.approx((2 + 1 + 1) / 5)


@pytest.mark.parametrize(
    "counts", [[1, 2, 4, 6, 8, 10], [1, 3, 9, 27, 81, 243], [1, 300, 300, 300, 400, 400]]
)
@pytest.mark.parametrize("spread", [0, 1], ids=["identical paths", "distinct paths"])
def test_node_counts_are_exact_and_probability_is_conserved(counts, spread):
    tree = reduce_to_tree(spread * np.random.default_rng(0).normal(size=(400, 6, 2)).cumsum(axis=1), counts)
    assert np.bincount(tree.periods).tolist() == counts and (tree.probabilities > 0).all()
    from_children = np.bincount(tree.parents[1:], tree.probabilities[1:])
    assert (
        from_children == pytest.approx(tree.probabilities[: len(from_children)])
        and tree.probabilities[0] == 1
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_trees_cost_is_its_extensive_forms(seed):
    raw = random_study(seed)
    solved = solve_tree(*sampled(raw, 0.4, 50), [1, 2, 5, 7])
    values = [(powers_kw, 0) for powers_kw in solved.powers_kw]
    nodes = list(
        zip(solved.tree.periods, solved.tree.parents, solved.tree.probabilities, values, strict=True)
    )
    assert solved.expected_cost == pytest.approx(extensive_form_optimum(raw, nodes), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_the_floor_is_the_two_stage_optimum(seed):
    raw = random_study(seed)
    model, scenarios = sampled(raw, 0.4, 15)
    nodes = [(0, -1, 1.0, (scenarios.powers_kw[0, 0], 0))]
    for path_kw in scenarios.powers_kw:
        for period in range(1, 4):
            nodes.append((period, len(nodes) - 1 if period > 1 else 0, 1 / 15, (path_kw[period], 0)))
    judge = FirstDecisionJudge(model, scenarios)
    floor = judge.schedule(judge.best_columns()).total_costs.mean()
    assert floor == pytest.approx(extensive_form_optimum(raw, nodes), rel=1e-4)


def test_a_tie_goes_to_the_least_curtailment():
    raw = table1()
    raw["uncertainty"]["policy_model"] |= {"coefficients": [1.0], "intercept_kw": 0, "noise_kw": [0]}
    model, scenarios = sampled(raw, 0.45, 2)
    columns = solve_tree(model, scenarios, [1] * 6).first_columns
    first = dict(zip(model.layout.readings, model.readings.at(0, columns), strict=True))
    assert first["wind_used_kw", "turbine"] == pytest.approx(450)


def test_passive_by_hand():
    raw = table1()
    raw["uncertainty"]["policy_model"] |= {"coefficients": [0.0], "intercept_kw": 0, "noise_kw": [0]}
    window, (_, scenarios) = posed(raw)[2].window, sampled(raw, 0.2, 1)
    # Holding 350 kWh takes 35 kW. With no wind, the grid is full and the generator must give that.
    costs = closed_loop(window, Passive(window), scenarios).costs[0]
    assert costs == pytest.approx([0.15 * 235] + [0.15 * 400 + 35] * 5)


@pytest.mark.parametrize(("length", "persistence"), [(14, 0.2), (700, 0.0), (700, 0.75)])
def test_intervals_cover_the_truth_for_correlated_episodes(length, persistence):
    series = lfilter([1], [1, -persistence], np.random.default_rng(0).standard_normal((500, length)))
    assert 0.92 <= np.mean([abs(values.sum()) <= total_halfwidth(values) for values in series]) <= 0.98
