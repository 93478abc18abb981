from dataclasses import replace

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from derscen.errors import SolverError
from derscen.lp import LinearProgram, PlainSolver, reuse, solve_exclusive
from derscen.lp.highs import Highs
from derscen.lp.reuse import ReusingSolver


def dense_program(cost, upper, matrix, row_lower, parameters=()):
    nothing = np.zeros(0, dtype=int)
    empty = LinearProgram(
        np.array(cost, float), 0.0, np.zeros(len(cost)), np.array(upper, float),
        nothing, nothing, np.zeros(0), np.zeros(0), np.zeros(0), np.array(parameters, dtype=int),
    )  # fmt: skip
    return empty.with_rows(np.array(matrix, float).reshape(-1, len(cost)), np.array(row_lower, float))


def random_program(rng, degenerate):
    """Three parameters, six columns, and a dear column for each row that keeps every point feasible."""

    def draw(*shape):
        return rng.integers(-1, 3, shape).astype(float) if degenerate else rng.uniform(-1, 2, shape)

    matrix, cost, limits = draw(5, 9), draw(9), draw(5)
    if degenerate:  # whole numbers, a repeated column and a repeated row
        matrix[:, 4], cost[4] = matrix[:, 3], cost[3]
        matrix[1], limits[1] = matrix[0], limits[0]
    matrix = np.hstack([matrix, np.eye(5), -np.eye(5)[:, 4:]])
    program = dense_program([*cost, *[9] * 6], [2] * 9 + [np.inf] * 6, matrix, limits, range(3))
    return replace(program, offset=1.5, row_upper=np.append(program.row_upper[:4], limits[4]))


@pytest.mark.parametrize("degenerate", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_reused_bases_agree_with_plain_solves_and_give_valid_cuts(seed, degenerate):
    rng = np.random.default_rng(seed)
    program = random_program(rng, degenerate)
    plain, reusing = PlainSolver(program), ReusingSolver(program)
    for _ in range(3):
        points = rng.integers(-2, 3, (120, 3)).astype(float) if degenerate else rng.uniform(-2, 2, (120, 3))
        expected, found = plain.solve(points), reusing.solve(points)
        assert found.values == pytest.approx(expected.values, abs=1e-6)
        assert reusing.solve(points, primal=False).values == pytest.approx(expected.values, abs=1e-6)
        cut_heights = found.values[:, None] + np.einsum("ip,ijp->ij", found.slopes, points - points[:, None])
        assert (cut_heights <= expected.values + 1e-6).all()

        assert found.columns[:, :3] == pytest.approx(points)
        assert found.columns @ program.cost + 1.5 == pytest.approx(found.values, abs=1e-6)
        activities = found.columns @ program.dense_matrix().T
        assert (activities >= program.row_lower - 1e-6).all() and (
            activities <= program.row_upper + 1e-6
        ).all()
        assert (found.columns[:, 3:] >= -1e-6).all() and (
            found.columns[:, 3:] <= program.upper[3:] + 1e-6
        ).all()

        row, limit = (
            np.append(rng.integers(-1, 3, 9), [1, 0, 0, 0, 0, 0])[None].astype(float),
            np.array([2.0]),
        )
        program = program.with_rows(row, limit)
        plain.add_rows(row, limit)
        reusing.add_rows(row, limit)
    assert reusing.solver_calls < plain.solver_calls / 2


def test_plain_solves_match_scipy():
    program, point = random_program(np.random.default_rng(0), False), np.array([0.3, -1.0, 1.2])
    matrix, bounds = (
        program.dense_matrix(),
        [*zip(point, point, strict=True), *((0, top) for top in program.upper[3:])],
    )
    expected = linprog(
        program.cost, -matrix[:4], -program.row_lower[:4], matrix[4:], program.row_lower[4:], bounds
    )
    scaled = replace(program, column_unit=64.0, cost_unit=0.125)
    assert PlainSolver(scaled).solve(point[None]).values[0] == pytest.approx(expected.fun + 1.5)


def test_a_full_pool_stays_bounded_and_exact(monkeypatch):
    monkeypatch.setattr(reuse, "MAX_POOL_BASES", 3)
    rng = np.random.default_rng(1)
    program, points = random_program(rng, False), rng.uniform(-2, 2, (200, 3))
    solver = ReusingSolver(program)
    assert solver.solve(points).values == pytest.approx(PlainSolver(program).solve(points).values)
    assert len(solver.pool.solution_maps) == 3 < solver.solver_calls < 200


def test_a_program_without_rows_is_solved():
    solved = ReusingSolver(dense_program([2, -1], [9, 3], [], [], [0])).solve(np.array([[1.0], [4.0]]))
    assert solved.values == pytest.approx([-1, 5]) and solved.slopes.ravel() == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("failures", "presolve", "solver"), [(1, "off", "simplex"), (2, "on", "simplex"), (3, "on", "ipm")]
)
def test_solver_trouble_climbs_the_ladder_and_restores_the_options(failures, presolve, solver):
    highs = Highs(dense_program([1, 2], [9, 9], [1, 1], [3]))
    real, tried = highs.api, []

    def options():
        return real.getOptionValue("presolve")[1], real.getOptionValue("solver")[1]

    class Flaky:
        def __getattr__(self, name):
            return getattr(real, name)

        def getModelStatus(self):
            tried.append(options())
            return highspy.HighsModelStatus.kUnknown if len(tried) <= failures else real.getModelStatus()

    highs.api = Flaky()
    highs.run(np.zeros(0))
    assert real.getObjectiveValue() == pytest.approx(3)
    assert tried[-1] == (presolve, solver) and options() == ("off", "simplex")


def test_an_infeasible_program_fails_with_its_text():
    with pytest.raises(SolverError, match="Infeasible") as failure:
        PlainSolver(dense_program([1], [1], [1], [3])).solve(np.zeros((1, 0)))
    assert ">= +3" in failure.value.lp_text


def test_exclusive_pairs_take_the_better_side():
    program = replace(dense_program([-1, -3], [5, 2], [1, 1], [0]), column_unit=4.0)
    assert solve_exclusive(program, np.zeros(0), np.array([[0, 1]])) == pytest.approx([0, 2])


@pytest.mark.parametrize(("limit", "optimum"), [(2, 2), (-3, -3), (-9, -4)])
def test_merging_opposite_columns_keeps_the_optimum(limit, optimum):
    merged = dense_program([1, -1], [5, 4], [1, -1], [limit]).with_opposites_merged(np.zeros(0, dtype=int))
    assert (list(merged.lower), list(merged.upper)) == ([-4, 0], [5, 0])
    assert PlainSolver(merged).solve(np.zeros((1, 0))).values[0] == pytest.approx(optimum)
