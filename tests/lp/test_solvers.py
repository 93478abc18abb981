import itertools
import os
import subprocess
import sys
from dataclasses import replace
from unittest.mock import Mock

import highspy
import numpy as np
import pytest
from scipy.optimize import linprog

from derscen.errors import SolverError
from derscen.lp import (
    ExclusiveSolver,
    Family,
    FamilySolver,
    HighsSolver,
    LinearProgram,
    Ragged,
    solve_exclusive,
)
from derscen.lp.exclusive import solve_mixed


def dense_program(cost, upper, matrix, row_lower, parameters=()):
    nothing = np.zeros(0, dtype=int)
    empty = LinearProgram(
        np.array(cost, float), 0.0, np.zeros(len(cost)), np.array(upper, float),
        nothing, nothing, np.zeros(0), np.zeros(0), np.zeros(0), np.array(parameters, dtype=int),
    )  # fmt: skip
    return empty.with_rows(np.array(matrix, float).reshape(-1, len(cost)), np.array(row_lower, float))


def by_pivots(program, points, **options):
    """The solutions, and how many of them had to come from HiGHS."""
    solver = FamilySolver(Family([program]))
    return solver.solve(np.zeros(len(points), dtype=int), points, **options), solver.solver_calls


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
@pytest.mark.parametrize("seed", range(6))
def test_pivots_agree_with_plain_solves_and_give_valid_cuts(seed, degenerate):
    rng = np.random.default_rng(seed)
    program = random_program(rng, degenerate)
    plain = HighsSolver(program)
    for _ in range(3):
        points = rng.integers(-2, 3, (120, 3)).astype(float) if degenerate else rng.uniform(-2, 2, (120, 3))
        expected, (found, highs_calls) = plain.solve(points), by_pivots(program, points)
        assert highs_calls == 0
        assert found.values == pytest.approx(expected.values, abs=1e-6)
        assert by_pivots(program, points, primal=False)[0].values == pytest.approx(expected.values, abs=1e-6)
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
    assert HighsSolver(scaled).solve(point[None]).values[0] == pytest.approx(expected.fun + 1.5)


def hard_family(rng, kind):
    """Four members with their own costs and cuts. Two of them have their own limits and entries too."""
    first = random_program(rng, degenerate=kind == "degenerate")
    members = [first, replace(first, cost=first.cost + np.append(rng.integers(-1, 2, 9), np.zeros(6)))]
    members += [random_program(rng, degenerate=kind == "degenerate") for _ in range(2)]
    members[3] = members[3].with_bounds(np.array([7]), -np.inf, np.inf).with_rows(np.eye(15)[[7]], [-3.0])
    members[3] = members[3].with_rows(-np.eye(15)[[7]], [-1.0])  # a free column that only rows hold
    cuts = rng.integers(-2, 3, (4, 40, 4)).astype(float)
    if kind == "parallel":  # tangents to a bowl that is almost flat
        at = rng.uniform(0, 2, (4, 40, 3))
        bend = 10.0 ** rng.uniform(-9, -3)
        cuts = cuts[:, :1] + bend * np.concatenate([2 * at, -(at**2).sum(axis=2, keepdims=True)], axis=2)
    if kind == "scaled":
        rows, columns = 10.0 ** rng.uniform(-3, 3, 7), np.append(np.ones(6), 10.0 ** rng.uniform(-3, 3, 9))
        members = [
            replace(
                member,
                cost=member.cost * columns * np.where(member.cost == 9, 1e4, 1),
                upper=member.upper / columns,
                entry_values=member.entry_values * rows[member.entry_rows] * columns[member.entry_columns],
                row_lower=member.row_lower * rows[: member.row_count],
                row_upper=member.row_upper * rows[: member.row_count],
            )
            for member in members
        ]
    return Family(members, np.array([3, 4, 0])), cuts


@pytest.mark.parametrize("kind", ["degenerate", "scaled", "parallel"])
@pytest.mark.parametrize("seed", range(15))
def test_hard_families_agree_with_highs_as_cuts_are_added(seed, kind):
    rng = np.random.default_rng(seed)
    family, all_cuts = hard_family(rng, kind)
    cuts = Ragged.of(all_cuts)
    cuts.counts[:] = 0
    fast, plain = (FamilySolver(family, -50, cuts, solver) for solver in (None, HighsSolver))
    for _ in range(4):
        members = np.sort(rng.integers(4, size=40))
        points = rng.integers(-2, 3, (40, 3)) + (kind != "degenerate") * rng.random((40, 3))
        found, expected = fast.solve(members, points), plain.solve(members, points)
        tolerance = 1e-6 * (1 + np.abs(expected.values).max())
        assert found.values == pytest.approx(expected.values, abs=1e-5, rel=1e-6)
        tangents = found.values[:, None] + np.einsum("ip,ijp->ij", found.slopes, points - points[:, None])
        assert (tangents <= expected.values + tolerance)[members[:, None] == members].all()
        for member, columns in zip(members, found.columns, strict=True):
            program = family.programs[member]
            activities = program.dense_matrix() @ columns
            assert (program.row_lower - 1e-6 <= activities).all() and (
                activities <= program.row_upper + 1e-6
            ).all()
            assert (program.lower - 1e-6 <= columns)[3:].all() and (columns <= program.upper + 1e-6)[3:].all()
        cuts.counts += rng.integers(11, size=4)
    assert fast.solver_calls < fast.subproblems / 10


def test_what_the_pivots_cannot_prove_goes_to_highs():
    # The optimum lies beyond what stands in for a missing bound.
    program = dense_program([0, -1], [9, np.inf], [1e9, -1], [0], [0])
    solved, highs_calls = by_pivots(program, np.array([[1.0], [1e-8], [2e-8]]))
    assert solved.values == pytest.approx([-1e9, -10, -20]) and highs_calls == 1


@pytest.mark.parametrize(("cost", "limit", "status"), [(1, 3, "Infeasible"), (-1, 0, "Unbounded")])
def test_pivots_give_no_answer_where_there_is_none(cost, limit, status):
    with pytest.raises(SolverError, match=status):
        by_pivots(dense_program([0, cost], [1, np.inf], [1, 0], [limit]), np.zeros((1, 0)))


def test_loops_compile_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "module.py").write_text(
        "from derscen.lp.jit import compiled\n@compiled\ndef twice(x):\n    return 2 * x\nprint(twice(21))"
    )
    blocked = tmp_path / "__pycache__"  # a file where each folder would go, since root ignores permissions
    blocked.touch()
    homes = dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "LOCALAPPDATA"], str(blocked))
    ran = subprocess.run(
        [sys.executable, tmp_path / "module.py"], env=os.environ | homes, capture_output=True
    )
    assert ran.stdout.strip() == b"42", ran.stderr


def test_a_program_without_rows_is_solved():
    solved, _ = by_pivots(dense_program([2, -1], [9, 3], [], [], [0]), np.array([[1.0], [4.0]]))
    assert solved.values == pytest.approx([-1, 5]) and solved.slopes.ravel() == pytest.approx([2, 2])


@pytest.mark.parametrize(
    ("failures", "presolve", "solver"), [(1, "off", "simplex"), (2, "on", "simplex"), (3, "on", "ipm")]
)
def test_solver_trouble_climbs_the_ladder_and_restores_the_options(failures, presolve, solver):
    highs = HighsSolver(dense_program([1, 2], [9, 9], [1, 1], [3]))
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
    assert highs.optimum()[0] == pytest.approx(3)
    assert tried[-1] == (presolve, solver) and options() == ("off", "simplex")


def test_an_infeasible_program_fails_with_its_text():
    with pytest.raises(SolverError, match="Infeasible") as failure:
        HighsSolver(dense_program([1], [1], [1], [3])).solve(np.zeros((1, 0)))
    assert ">= +3" in failure.value.lp_text


def test_exclusive_pairs_take_the_better_side():
    # With a switch that may be a fraction, the best is 60% on for the first column, which alone earns less.
    program = replace(dense_program([-2, -1.5], [5, 5], [-1, 0], [-3]), column_unit=4.0)
    pairs = np.array([[0, 1]])
    assert solve_exclusive(HighsSolver(program), pairs)[0] == pytest.approx([0, 5])
    assert solve_mixed(program, pairs)[0] == pytest.approx([0, 5])


@pytest.mark.parametrize(("exact", "count", "optimum"), [(True, 7, -7.5), (False, 4, -7.5), (False, 7, -6)])
def test_many_overlapping_pairs_go_to_a_mixed_integer_program_or_are_rounded(exact, count, optimum):
    """In each pair, the LP has 6 of the first, which earns 1, and 5 of the second, which earns 1.5."""
    program = dense_program([-1, -1.5] * count, [6, 5] * count, [], [])
    columns, repaired = solve_exclusive(
        HighsSolver(program), np.arange(2 * count).reshape(-1, 2), exact=exact
    )
    assert repaired and columns @ program.cost == pytest.approx(count * optimum)


def test_a_mixed_integer_program_is_solved_after_other_code_has_started_highs_threads():
    script = """
import highspy, numpy as np
from derscen.lp import LinearProgram
from derscen.lp.exclusive import solve_mixed
other = highspy.Highs()
other.setOptionValue("output_flag", False), other.setOptionValue("threads", 2)
other.addVar(0, 1), other.run()
none = np.zeros(0, dtype=int)
costs, tops = np.array([-1.5, -1]), np.array([5.0, 6])
program = LinearProgram(costs, 0.0, 0 * tops, tops, none, none, 1.0 * none, 1.0 * none, 1.0 * none, none)
print(solve_mixed(program, np.array([[0, 1]]), 100)[0].tolist())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[5.0, 0.0]"


@pytest.mark.parametrize("point_count", [1, 30])
@pytest.mark.parametrize("seed", range(3))
def test_branching_finds_the_best_of_all_ways_to_keep_pairs_apart(seed, point_count):
    rng, pairs = np.random.default_rng(seed), np.arange(3, 9).reshape(3, 2)
    program, points = random_program(rng, False), rng.uniform(-2, 2, (point_count, 3))
    program.cost[3:9] -= 9
    ways = [program.with_bounds(np.array(closed), 0, 0) for closed in itertools.product(*pairs)]
    best = np.min([HighsSolver(way).solve(points).values for way in ways], axis=0)
    columns, repaired = ExclusiveSolver(Family([program]), pairs).solve(np.zeros(point_count, int), points)
    assert columns @ program.cost + program.offset == pytest.approx(best, abs=1e-6)
    one_by_one = [solve_exclusive(HighsSolver(program), pairs, point)[0] for point in points]
    assert np.array(one_by_one) @ program.cost + program.offset == pytest.approx(best, abs=1e-6)
    assert repaired.any() and columns[:, pairs].min(axis=2).max() < 1e-6


@pytest.mark.parametrize(("limit", "optimum"), [(2, 2), (-3, -3), (-9, -4)])
def test_merging_opposite_columns_keeps_the_optimum(limit, optimum):
    merged = dense_program([1, -1], [5, 4], [1, -1], [limit]).with_opposites_merged(np.zeros(0, dtype=int))
    assert (list(merged.lower), list(merged.upper)) == ([-4, 0], [5, 0])
    assert HighsSolver(merged).solve(np.zeros((1, 0))).values[0] == pytest.approx(optimum)


def test_a_refused_run_is_not_taken_for_the_optimum_before_it():
    highs = HighsSolver(dense_program([1, 2], [9, 9], [1, 1], [3]))
    assert highs.optimum()[0] == pytest.approx(3)
    highs.api = Mock(wraps=highs.api)
    highs.api.run.return_value = highspy.HighsStatus.kError
    with pytest.raises(SolverError, match="HiGHS ended with status"):
        highs.optimum()


def test_a_refused_option_is_reported():
    with pytest.raises(SolverError, match="refused -1 for its option mip_max_nodes"):
        HighsSolver().set_options({"output_flag": False, "mip_max_nodes": -1})


def test_hindsight_is_right_after_other_code_has_started_highs_threads():
    script = """
import highspy
from derscen.config import config_from
from derscen.control.hindsight import Hindsight
from derscen.data.records import Records
from derscen.simulate.planner import Planner
from derscen.simulate.schedule import Schedule
other = highspy.Highs()
other.setOptionValue("output_flag", False), other.setOptionValue("threads", 2)
other.addVar(0, 1), other.run()
tariff = {"timetable": [{"from": "02:00", "to": "05:00", "value": 0.07}, {"value": 0.28}]}
grid = {"import_limit_kw": 5, "export_limit_kw": 5, "import_price": tariff, "export_price": 0.15}
battery = {"max_kwh": 10, "initial_kwh": 5, "power_kw": 3, "round_trip_efficiency": 0.9}
records = Records.load(config_from({
    "horizon": {"periods": 24},
    "operation": {"fit_days": 2},
    "portfolio": {"grid": grid, "demand": {"load_kw": 1}, "storage": {"b": battery}},
    "backtest": {"start": "2024-01-11", "end": "2024-01-12"},
}))
clock = records.backtest_clock()
happened = records.happened(clock)
model = Planner(records).model(clock, happened.price_offsets.T, None)
columns, _ = Hindsight(model, happened).solve_in_pieces(model.layout.initial_levels)
print(Schedule.settle(model, 0, columns[None], happened.price_offsets).costs.sum())
"""
    cost = float(subprocess.check_output([sys.executable, "-c", script], text=True))
    assert cost == pytest.approx(7.75, abs=0.005)
