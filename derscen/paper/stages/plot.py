"""`plot`: the study's figures, from its artifacts alone."""

from collections.abc import Callable
from functools import partial
from typing import Any

from derscen.figures import costs, training, weather
from derscen.figures.style import Drawing, Look, render
from derscen.pipeline.job import Job
from derscen.results.artifacts import Output, read_table
from derscen.results.freshness import FIT, TREES


def run(job: Job) -> Output:
    config, table = job.config, partial(read_table, job.artifacts)
    comparison = table("validation/comparison")
    drawings: dict[str, Callable[..., Any]] = {
        "figure1": partial(costs.monthly_costs, comparison),
        "figure2": partial(costs.differences_by_start, table("validation/summary")),
        "cost_against_time": partial(costs.cost_against_time, comparison),
        "convergence": partial(training.convergence, table("sddp/convergence"), table("sddp/summary")),
    }
    start = min(table("sddp/summary")["start"], key=lambda share: abs(share - 0.45))
    if TREES in job.upstream:
        nodes = table("trees/nodes")
        drawings["trees"] = partial(weather.trees, nodes[nodes["start"] == start])
    if FIT in job.upstream and len(spread := table("wind/spread")):
        paths, analogues = (
            rows[rows["start"] == start] for rows in map(table, ("wind/paths", "wind/analogues"))
        )
        drawings["fan"] = partial(weather.fan, paths, analogues, spread)

    look = Look(config.currency, job.synthetic)
    jobs = [partial(_figure, f"figures/{name}", draw, look) for name, draw in drawings.items()]
    # Each further process would load Matplotlib and pandas: 100 MB, to save a second.
    rendered = job.run_each(jobs, "figures", small=True)
    return Output(
        files={name: content for each in rendered for name, content in each.files.items()},
        warnings=[warning for each in rendered for warning in each.warnings],
    )


def _figure(name: str, draw: Drawing, look: Look) -> Output:
    output = Output()
    output.files |= render(name, draw, look, warn=output.warnings.append)
    return output
