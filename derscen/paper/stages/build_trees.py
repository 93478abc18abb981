"""`build-trees`: reduce each start's paths to scenario trees, and solve each tree."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from derscen.paper.portfolio import placed_portfolio
from derscen.paper.tables import long_table, read_models, read_training_scenarios
from derscen.paper.trees.solve import SolvedTree, solve_trees
from derscen.results.artifacts import Output
from derscen.results.job import Job

SMALL_WORK = 500_000  # path steps times trees: below this, starting processes costs more than it saves
NODE_COLUMNS = ["start", "tree", "node", "site", "parent", "period", "probability", "wind_kw", "price_offset"]
SUMMARY_COLUMNS = [
    "start",
    "tree",
    "nodes",
    "scenarios",
    "distance_kw",
    "expected_cost",
    "reduce_seconds",
    "solve_seconds",
]


def run(job: Job) -> Output:
    config = job.config
    model, placed, output = placed_portfolio(job, read_models(config, job.artifacts))
    by_start = read_training_scenarios(config, placed, job.artifacts)
    jobs = [partial(solve_trees, model, scenarios, config.trees) for scenarios in by_start]
    work = len(config.trees) * sum(scenarios.price_offsets.size for scenarios in by_start)
    solved = job.run_each(jobs, "starts", small=work < SMALL_WORK)
    sites = [quantity.name for quantity in placed.models.quantities]
    output.add_tables("trees", **_tables(sites, dict(zip(config.starts, solved, strict=True))))
    return output


def _tables(
    sites: Sequence[str], by_start: Mapping[float, Mapping[str, SolvedTree]]
) -> dict[str, pd.DataFrame]:
    nodes, summary, roots = [], [], []
    for start, trees in by_start.items():
        for name, solved in trees.items():
            tree, which = solved.tree, {"start": [start], "tree": [name]}
            nodes.append(
                long_table(
                    which | {"node": range(len(tree.periods)), "site": sites or [""]},
                    parent=tree.parents[:, None],
                    period=tree.periods[:, None] + 1,
                    probability=tree.probabilities[:, None],
                    wind_kw=solved.powers_kw if sites else 0.0,
                    price_offset=solved.price_offsets[:, None],
                )
            )
            leaves = np.count_nonzero(tree.periods == tree.periods[-1])
            seconds = solved.reduce_seconds, solved.solve_seconds
            summary.append(
                (start, name, len(tree.periods), leaves, tree.distance, solved.expected_cost, *seconds)
            )
            roots += [(start, name, column, value) for column, value in enumerate(solved.first_columns)]
    return {
        "nodes": pd.concat(nodes) if nodes else pd.DataFrame(columns=NODE_COLUMNS),
        "summary": pd.DataFrame(summary, columns=SUMMARY_COLUMNS),
        "root_solutions": pd.DataFrame(roots, columns=["start", "tree", "column", "value"]),
    }
