"""Run work in this process, on local cores, or on a Dask cluster, with the same results."""

from derscen.errors import InputError
from derscen.parallel.cluster import DaskWorkers
from derscen.parallel.local import LocalWorkers
from derscen.parallel.workers import Result, Team, Workers

__all__ = ["LocalWorkers", "Result", "Team", "Workers", "open_workers"]


def open_workers(count: int | None = None, scheduler: str | None = None) -> Workers:
    if scheduler and count:
        raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
    return DaskWorkers(scheduler) if scheduler else LocalWorkers(count)
