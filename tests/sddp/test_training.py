from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from studies import posed, random_study, table1

from derscen.lp import HighsSolver
from derscen.parallel import LocalWorkers, Workers
from derscen.sddp.cuts import heights
from derscen.sddp.lanes import Lane, Lanes
from derscen.sddp.passes import EXPLORING, Approximation
from derscen.sddp.risk import MeanCVaR
from derscen.sddp.selection import AllCuts, CutStore, LevelOne, NewCuts
from derscen.sddp.state import TrainingState
from derscen.sddp.stopping import Gaps, Iteration, PaperTest, StalledAndChecked
from derscen.sddp.training import Settings, Training


@pytest.fixture(scope="module")
def problem():
    return posed(random_study(7, periods=6))[2].problem


def run(problem, workers=None, state=None, **settings):
    training = Training(
        problem, Settings(**{"stopping_rules": (), "forward_paths": 4} | settings), workers, state
    )
    training.reason = training.run()
    return training


def assert_same_cuts(first, second):
    assert np.array_equal(first.state.to_arrays()["cuts"], second.state.to_arrays()["cuts"])
    assert np.array_equal(first.log[-1].lower_bounds, second.log[-1].lower_bounds)


def test_selection_drops_cuts_and_the_policys_own_bound_never_falls(problem):
    settings, bounds = Settings(stopping_rules=(), max_iterations=40, forward_paths=3), []
    training = Training(problem, settings)
    training.run(
        lambda _: bounds.append(
            Approximation(problem, training.cuts, settings.risk, HighsSolver).lower_bounds()[0]
        )
    )
    assert (np.diff(bounds) >= -1e-7).all() and bounds[-1] > bounds[0]
    assert bounds[-1] == pytest.approx(training.log[-1].lower_bounds[0])
    everything = training.state.selected_cuts(AllCuts())
    assert sum(len(nodes[0]) for nodes in training.cuts) < sum(len(nodes[0]) for nodes in everything)
    assert all(len(np.unique(nodes[0].round(9), axis=0)) == len(nodes[0]) for nodes in everything)


def test_level_one_by_hand():
    store = CutStore.empty(2, 1)

    def add(cuts, states):
        store.add(NewCuts(np.ones(len(cuts), int), np.array(cuts, float), np.array(states, float)), 1e-9)

    add([[-1, 1], [1, -3]], [[0], [4]])
    add([[-1, 1]], [[0.5]])  # a duplicate
    assert store.cuts.counts.tolist() == [0, 2]
    add([[0, 2]], [[2]])
    assert LevelOne().select(store)[1].tolist() == [[0, 2]]
    add([[1, -3]], [[9]])  # brings the dropped cut back
    assert LevelOne().select(store)[1].tolist() == [[1, -3], [0, 2]]


def test_limits_end_training_and_say_so(problem):
    by_count, by_time = run(problem, max_iterations=7), run(problem, time_limit_seconds=1e-6)
    assert (by_count.reason, len(by_count.log)) == ("iteration_limit", 7)
    assert (by_time.reason, len(by_time.log)) == ("time_limit", 1)


def test_the_papers_test_stops_at_its_first_pass_and_before_the_default_rule(problem):
    paper, default = (
        run(problem, stopping_rules=[rule], forward_paths=12) for rule in (PaperTest(), StalledAndChecked())
    )
    assert [line.passes_paper_test for line in paper.log] == [False] * (len(paper.log) - 1) + [True]
    assert (paper.reason, default.reason) == ("paper_test", "converged")
    assert paper.log[-1].lower_bounds < default.log[-1].lower_bounds


@pytest.mark.parametrize(("gap", "reason"), [(5.0, None), (0.0, "converged")])
def test_a_bound_on_its_floor_stops_only_if_simulation_agrees(problem, gap, reason):
    class Stuck:
        log = (Iteration(np.zeros(1), 5.0, 9.0, True, 5.0, 0.0),) * 50
        iterations_since_check = 50

        def check_gaps(self):
            gaps, zero = np.array([gap]), np.zeros(1)
            return Gaps(gaps, zero, 0.0, gaps, zero, gaps, 5.0, zero, zero)

    Stuck.problem = problem
    assert StalledAndChecked().reason(Stuck()) == reason


def test_the_gap_estimate_is_the_simulated_cost_minus_the_bound():
    problem = posed(table1())[2].problem
    training = run(problem, max_iterations=1, forward_paths=2)
    approximation = Approximation(problem, training.cuts, training.settings.risk, training.settings.solver)
    paths = approximation.forward(np.zeros(20_000, dtype=int), np.random.default_rng(0))
    excess = paths.costs.sum(axis=0) - training.log[-1].lower_bounds[0]
    assert excess.mean() > 10
    assert approximation.shortfalls(paths).mean() == pytest.approx(
        excess.mean(), abs=4 * excess.std() / 20_000**0.5
    )


def test_a_resumed_training_equals_an_unbroken_one(problem):
    saved = run(problem, max_iterations=10).state.to_arrays()
    resumed = run(problem, state=TrainingState.from_arrays(problem, saved), max_iterations=20)
    assert_same_cuts(resumed, run(problem, max_iterations=20))


def test_lanes_give_the_same_cuts_on_any_number_of_workers(problem):
    with LocalWorkers(2) as workers:
        assert_same_cuts(
            run(problem, workers, lanes=3, max_iterations=10), run(problem, lanes=3, max_iterations=10)
        )


def test_lanes_build_on_each_others_cuts_within_one_backward_pass(problem):
    cuts = TrainingState.blank(problem).selected_cuts(AllCuts())
    build = partial(Approximation, problem, cuts, MeanCVaR(), HighsSolver)
    paths = build().forward(np.full(9, EXPLORING), np.random.default_rng(0))
    with Workers().team([partial(Lane, build, (0,))] * 3) as team:
        made, _ = Lanes(problem, cuts, team, 3).backward(paths.states, paths.nodes)

    pooled = build()
    for stage, new in made.items():
        pooled.add_cuts(stage, 0, new.cuts)
    for stage, new in made.items():
        states = paths.states[stage]
        assert heights(new.cuts, states, problem.floors[stage]) == pytest.approx(
            pooled.values(stage + 1, states)[0], abs=1e-3
        )


def test_plain_and_pivoting_trainings_reach_the_same_bound(problem):
    settings = {"stopping_rules": [StalledAndChecked()], "forward_paths": 12}
    plain, pivoting = (
        run(replace(problem, restarts=None), solver=HighsSolver, **settings),
        run(problem, **settings),
    )
    assert plain.log[-1].lower_bounds == pytest.approx(pivoting.log[-1].lower_bounds, rel=5e-4)
    assert plain.state.work[0] == plain.state.work[1] and pivoting.state.work[1] < pivoting.state.work[0] / 3
