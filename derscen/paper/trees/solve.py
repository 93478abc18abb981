"""Reduce one start's paths to a tree, and solve its extensive form."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.data.scenarios import Scenarios
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatcher
from derscen.model.extensive_form import ExtensiveForm
from derscen.paper.trees.reduction import Tree, reduce_to_tree


@dataclass(frozen=True, eq=False)
class SolvedTree:
    tree: Tree
    powers_kw: Floats  # node, series
    price_offsets: Floats
    expected_cost: float  # as the tree itself sees it
    first_columns: Floats
    reduce_seconds: float
    solve_seconds: float


def solve_trees(
    model: CompiledModel, scenarios: Scenarios, shapes: Mapping[str, Sequence[int]]
) -> dict[str, SolvedTree]:
    return {name: solve_tree(model, scenarios, node_counts) for name, node_counts in shapes.items()}


def solve_tree(model: CompiledModel, scenarios: Scenarios, node_counts: Sequence[int]) -> SolvedTree:
    began = time.perf_counter()
    tree = reduce_to_tree(_coordinates(scenarios), node_counts)
    reduced = time.perf_counter()

    powers_kw = scenarios.powers_kw[tree.paths, tree.periods]
    offsets = scenarios.price_offsets[tree.paths, tree.periods]
    form = ExtensiveForm(model, tree.periods, tree.parents, tree.probabilities)
    point = form.points(model.layout.initial_levels, powers_kw[None])
    columns = form.by_node(Dispatcher(form.to_decide_root()).decide(point, offsets[None]).columns)[0]
    solved = time.perf_counter()

    cost = float(tree.probabilities @ model.paid(tree.periods, columns, offsets))
    return SolvedTree(tree, powers_kw, offsets, cost, columns[0], reduced - began, solved - reduced)


def _coordinates(scenarios: Scenarios) -> Floats:
    """Powers count in kW, as in the balance. An uncertain price counts as much as all of them together."""
    price_variance = scenarios.price_offsets.var(axis=0).mean()
    if price_variance < 1e-20:
        return scenarios.powers_kw
    power_variance = scenarios.powers_kw.var(axis=0).mean(axis=0).sum() or 1.0
    return np.dstack(
        [scenarios.powers_kw, scenarios.price_offsets * np.sqrt(power_variance / price_variance)]
    )
