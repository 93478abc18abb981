"""Measures the optimality gap: how far the policy's cost in operation lies above the lower bound.

The gap is estimated on sampled paths, or computed exactly on the whole scenario tree.
"""

from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats, Ints, halfwidth
from derscen.sddp import loops
from derscen.sddp.passes import EXPLORING, Approximation, Branches
from derscen.sddp.risk import is_risk_neutral
from derscen.sddp.stopping import Gaps

CHUNK_BRANCHES = 1 << 14  # the most branches solved at once, to limit memory use
SUSPECTS = 32  # how many states with the largest errors are reported for each stage
RISK_CHECK_PATHS = 256  # with fewer, the gaps' skew makes their interval too narrow


class PathGaps(NamedTuple):
    """The gaps and costs on sampled paths. Each array has a row for each path."""

    whole: Floats
    closable: Floats  # the part of the gap that more cuts could close
    money: Floats
    gross: Floats
    penalties: Floats
    unreal: Floats  # indexed by path, stage and relaxation; see `Stage.is_unreal`


def sample_gaps(approximation: Approximation, starts: Ints, rng: np.random.Generator) -> PathGaps:
    """Estimate the gap on sampled paths.

    At each stage, every outcome of the next stage is solved. The amounts by which the cuts underestimate that
    one-stage lookahead are summed along the path.
    """
    problem, count = approximation.problem, len(starts)
    stages, by_risk = problem.stages, not is_risk_neutral(approximation.risk)
    paths = approximation.forward(starts, rng, by_risk=by_risk)
    whole, closable = np.zeros((2, count))
    is_counted = bool((starts != EXPLORING).any())
    unreal = np.zeros((count, len(stages), stages[0].unreal_ways))
    for index, stage in enumerate(stages):
        states = paths.states[index - 1] if index else np.asarray(problem.starts[starts], float)
        nodes = paths.nodes[index - 1] if index else np.zeros(count, dtype=int)
        distinct, places = _distinct(nodes, states)
        at, before = distinct[:, -1].astype(int), np.ascontiguousarray(distinct[:, :-1])
        looks = [
            approximation.look_ahead(index, before[rows], at[rows], is_counted=is_counted)
            for rows in _chunks(len(at), stage.most_branches)
        ]
        seen, met, unreal[:, index] = (np.concatenate(parts)[places] for parts in zip(*looks, strict=True))
        known = approximation.heights(index - 1, nodes, states) if index else seen
        whole += met - known
        closable += seen - known
    penalties = paths.penalties.sum(axis=0)
    return PathGaps(
        whole, closable, paths.costs.sum(axis=0), np.abs(paths.costs).sum(axis=0), penalties, unreal
    )


def most_risk_gap(approximation: Approximation, rng: np.random.Generator) -> float:
    """The upper end of a 95% interval for the gap in nested risk value, as a mean over the starts."""
    starts = np.resize(np.arange(len(approximation.problem.starts)), RISK_CHECK_PATHS)
    gaps = sample_gaps(approximation, starts, rng).whole
    return float(gaps.mean() + halfwidth(gaps))


def summarise(sampled: PathGaps, starts: Ints, *, is_proof: bool) -> Gaps:
    by_start = np.array([np.flatnonzero(starts == start) for start in range(starts.max() + 1)])
    whole, closable = sampled.whole[by_start], sampled.closable[by_start]
    return Gaps(
        means=whole.mean(axis=1),
        halfwidths=np.array([halfwidth(row) for row in whole]),
        exploring=0.0,
        closable=np.array([row.mean() + halfwidth(row) for row in closable]),
        unclosable=(whole - closable).mean(axis=1),
        is_exact=False,
        is_proof=is_proof,
        money=sampled.money[by_start].mean(axis=1),
        gross=float(sampled.gross[by_start].mean()),
        penalties=sampled.penalties[by_start].mean(axis=1),
        unreal=sampled.unreal[by_start].mean(axis=(0, 1)),
    )


class _Level(NamedTuple):
    """One stage of the whole scenario tree. Branches that reach the same node and state are merged."""

    states: Floats  # before the stage
    nodes: Ints
    branches: Branches
    children: Ints  # this field and those below are indexed by branch
    seen: Floats  # the cost from this stage on, in the relaxed LP that training solves
    money: Floats
    penalties: Floats
    unreal: Floats


def exact_gaps(approximation: Approximation) -> tuple[Gaps, list[Floats]]:
    """Compute the gap exactly, by running the policy on every scenario.

    Also returns, for each stage, the states where the cuts most underestimate the future cost.
    """
    problem, levels = approximation.problem, []
    states, nodes = np.array(problem.starts, float), np.zeros(len(problem.starts), dtype=int)
    for index in range(len(problem.stages)):
        level, states, nodes = _operate_level(approximation, index, states, nodes)
        levels.append(level)

    # Work back from the leaves to find the policy's value, and the error that more cuts could remove.
    value, error, penalties, gross = np.zeros((4, len(states)))
    weights, local_errors = [], []
    for index, level in reversed(list(enumerate(levels))):
        stage, branches, children = problem.stages[index], level.branches, level.children
        real, seen, hidden, missed, turnover = (
            branches.table(stage, by_branch, len(level.states))
            for by_branch in (
                level.money + level.penalties + value[children],
                level.seen,
                level.seen + error[children],
                level.penalties + penalties[children],
                np.abs(level.money) + gross[children],
            )
        )
        by_risk = approximation.risk_weights(index, real, level.nodes)
        value, penalties = np.vecdot(by_risk, real), np.vecdot(by_risk, missed)
        gross = np.vecdot(stage.chances[level.nodes], turnover)
        one_ahead = approximation.risk_values(index, seen, level.nodes)
        known = approximation.heights(index - 1, level.nodes, level.states) if index else one_ahead
        error = approximation.risk_values(index, hidden, level.nodes) - known
        at_branch = branches.states, branches.nodes * len(stage.outcomes) + branches.outcomes
        weights.append(approximation.risk_weights(index, hidden, level.nodes)[at_branch])
        local_errors.append(one_ahead - known)

    reach, suspects, unreal = np.full(len(value), 1 / len(value)), [], []
    for level, weight, local_error in zip(levels, weights[::-1], local_errors[::-1], strict=True):
        worst = np.argsort(-reach * local_error, kind="stable")
        suspects.append(level.states[np.resize(worst, SUSPECTS)])
        reach = reach[level.branches.states] * weight
        unreal.append(reach @ level.unreal)
        reach = np.bincount(level.children, reach)
    whole = value - (known - problem.expected_artificial_costs)
    gaps = Gaps(
        means=whole,
        halfwidths=np.zeros(len(whole)),
        exploring=0.0,
        closable=error,
        unclosable=whole - error,
        money=value - penalties,
        gross=float(gross.mean()),
        penalties=penalties,
        unreal=np.array(unreal),
    )
    return gaps, suspects[1:]


def _operate_level(
    approximation: Approximation, index: int, states: Floats, nodes: Ints
) -> tuple[_Level, Floats, Ints]:
    """Run the policy for one stage. Return that level of the tree, and the states and nodes it leads to."""
    stage = approximation.problem.stages[index]
    branches = approximation.branches(index, states, nodes)
    parts = []
    for rows in _chunks(len(branches.nodes), 1):
        at, points = branches.nodes[rows], branches.points[rows]
        seen, _, relaxed = approximation.solver(index).solve(at, points)
        real = relaxed if stage.is_operated_as_trained else approximation.operate(index, at, points)
        after = real[:, stage.state_columns]
        saved = stage.cost(at, real) + approximation.heights(index, at, after) - seen
        unreal = stage.is_unreal(points, relaxed) * saved[:, None]
        parts.append((after, seen, stage.money(at, real), stage.penalty(real), unreal))
    after, *by_branch = map(np.concatenate, zip(*parts, strict=True))
    if index == len(approximation.problem.stages) - 1:
        distinct, children = np.zeros((1, 1)), np.zeros(len(after), dtype=int)
    else:
        distinct, children = _distinct(branches.nodes, after)
    level = _Level(states, nodes, branches, children, *by_branch)
    return level, np.ascontiguousarray(distinct[:, :-1]), distinct[:, -1].astype(int)


def _distinct(nodes: Ints, states: Floats) -> tuple[Floats, Ints]:
    """Return the distinct rows of a state and its node, and the index of each input among them."""
    rows = np.ascontiguousarray(np.column_stack([states, nodes]), dtype=float)
    return loops.distinct_rows(rows, np.lexsort(rows.T))


def _chunks(count: int, branches_each: int) -> list[slice]:
    size = max(1, CHUNK_BRANCHES // branches_each)
    return [slice(first, first + size) for first in range(0, count, size)]
