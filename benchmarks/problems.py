"""The problems that the benchmarks train, and one timed training in a process of its own."""

import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from scipy.stats import norm

from derscen.config import Config, load_config
from derscen.paper.policy.train import PortfolioProblem, training_settings
from derscen.paper.portfolio import placed_portfolio
from derscen.paper.stages.fit_wind import fit
from derscen.parallel import LocalWorkers
from derscen.results.job import Data, Job
from derscen.sddp.problem import Problem
from derscen.sddp.training import Settings, Training, load_engine

CASE_STUDY = Path(__file__).parents[1] / "configs" / "case_study.yaml"
LARGE = Path(__file__).with_name("large.yaml")
# The hourly persistence and change of a 1,000 kW Highlands site in January (see data/README.md).
PERSISTENCE, CHANGE_SD_KW, MEAN_KW = 0.988, 43, 331


def given_wind(outcomes: int, spread: float = 1.0) -> str:
    noise_kw = spread * CHANGE_SD_KW * norm.ppf((np.arange(outcomes) + 0.5) / outcomes)
    terms = f"coefficients: [{PERSISTENCE}], intercept_kw: {MEAN_KW * (1 - PERSISTENCE):.3f}"
    return f"uncertainty.policy_model={{kind: given, {terms}, noise_kw: {noise_kw.round(3).tolist()}}}"


def large(spread: float = 1.0, outcomes: int = 50) -> Config:
    return load_config(LARGE, [given_wind(outcomes, spread)])


def pose(config: Config) -> tuple[Problem, Settings]:
    """With the config's own settings, but for the stopping rule."""
    job = Job(Data(config))
    model, outlook, _ = placed_portfolio(job, fit(job, with_reference=False)[0])
    settings = replace(training_settings(config), stopping_rules=())
    return PortfolioProblem.of(config, model, outlook).problem, settings


@dataclass(frozen=True)
class Timing:
    bounds: list[float]  # after each iteration, the mean over the starts
    seconds: list[float]
    subproblems: int
    solver_calls: int
    peak_mb: float
    added_mb: float  # by training, over the loaded libraries

    def seconds_to(self, bound: float) -> float:
        return next(
            seconds for seconds, reached in zip(self.seconds, self.bounds, strict=True) if reached >= bound
        )


def timed(problem: Problem, settings: Settings, workers: int = 1) -> Timing:
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(_train, problem, settings, workers).result()


def _train(problem: Problem, settings: Settings, worker_count: int) -> Timing:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-worker_count:])
    with LocalWorkers(worker_count) as workers:
        load_engine()
        if worker_count > 1:  # start the processes and let each load its libraries, before the clock does
            Training(problem, replace(settings, max_iterations=1), workers).run()
        before_mb = _memory_mb("VmRSS")
        # One core's own time does not count the waits for other programs.
        clock, seconds = time.process_time if worker_count == 1 else time.perf_counter, []
        began = clock()
        training = Training(problem, settings, workers, report=lambda _: seconds.append(clock() - began))
        training.run()
    bounds = [line.lower_bounds.mean() for line in training.log]
    peak_mb = _memory_mb("VmHWM")
    return Timing(bounds, seconds, *map(int, training.state.work), peak_mb, peak_mb - before_mb)


def _memory_mb(field: str) -> float:
    return int(re.findall(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def print_row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_header(*cells: str) -> None:
    print()
    print_row(*cells)
    print("|" + "---|" * len(cells))
