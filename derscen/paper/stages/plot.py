"""`plot`: the study's figures, from its artifacts alone."""

from functools import partial

from derscen.paper.figures import draw_figure
from derscen.results.artifacts import Output, read_table
from derscen.results.freshness import FIT, TREES
from derscen.results.job import Job


def run(job: Job) -> Output:
    config, table = job.config, partial(read_table, job.artifacts)
    comparison = table("validation/comparison")
    tables = {
        "figure1": [comparison],
        "figure2": [table("validation/summary")],
        "cost_against_time": [comparison],
        "convergence": [table("sddp/convergence"), table("sddp/summary")],
    }
    start = min(table("sddp/summary")["start"], key=lambda share: abs(share - 0.45))
    if TREES in job.upstream:
        nodes = table("trees/nodes")
        tables["trees"] = [nodes[nodes["start"] == start]]
    if FIT in job.upstream and len(spread := table("wind/spread")):
        paths, analogues = (
            rows[rows["start"] == start] for rows in map(table, ("wind/paths", "wind/analogues"))
        )
        tables["fan"] = [paths, analogues, spread]

    # The slowest come last in the list, and are started first.
    jobs = [
        partial(draw_figure, name, tables[name], config.currency, job.synthetic) for name in reversed(tables)
    ]
    rendered = job.run_each(jobs, "figures")[::-1]
    return Output(
        files={name: content for files, _ in rendered for name, content in files.items()},
        warnings=[warning for _, warnings in rendered for warning in warnings],
    )
