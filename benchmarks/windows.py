"""Planning windows with many Markov nodes, as continuous operation trains them. The data are synthetic."""

import time
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.stats import norm

from benchmarks.problems import print_header, print_row
from derscen.lp import HighsSolver, LinearProgram
from derscen.sddp.problem import Outcomes, Problem, Stage
from derscen.sddp.training import Settings, Training, load_engine

PERSISTENCE = 0.9
# Stages, nodes, outcomes, batteries, iterations, paths.
SHAPES = ((96, 20, 1, 1, 10, 4), (96, 20, 5, 2, 10, 2), (96, 50, 3, 4, 5, 2))
FLEETS = ((24, 10), (12, 30), (6, 100), (4, 200))  # stages, batteries


def run(_wind: Path | None, repeats: int) -> None:
    load_engine()
    print_header("stages", "nodes", "outcomes", "batteries", "iterations", "paths", "subproblems", "seconds")
    for *shape, iterations, paths in SHAPES:
        settings = Settings(stopping_rules=(), max_iterations=iterations, forward_paths=paths)
        seconds, training = min((_timed(shape, settings) for _ in range(repeats)), key=lambda run: run[0])
        print_row(*shape, iterations, paths, f"{training.state.work[0]:,}", f"{seconds:.2f}")

    print_header("batteries", "columns", "µs a subproblem by pivots", "by HiGHS")
    settings = Settings(stopping_rules=(), max_iterations=10, forward_paths=2)
    for stages, batteries in FLEETS:
        with patch("derscen.lp.batch.MAX_PIVOTING_ROWS", np.inf):
            runs = [
                _timed([stages, 5, 2, batteries], replace(settings, solver=way))
                for way in (None, HighsSolver)
            ]
        each = [f"{1e6 * seconds / training.state.work[0]:,.0f}" for seconds, training in runs]
        print_row(batteries, runs[0][1].problem.stages[0].future_column, *each)


def _timed(shape: list[int], settings: Settings) -> tuple[float, Training]:
    """With the engine's own set-up, which every window pays."""
    problem = markov_window(*shape)
    began = time.process_time()
    training = Training(problem, settings)
    training.run()
    return time.process_time() - began, training


def markov_window(periods: int, nodes: int, outcomes: int, batteries: int) -> Problem:
    """Each node has a price and a net load of its own. Outcomes add noise to the load."""
    rng = np.random.default_rng(0)
    program, bought, sold = _period(batteries, rng)
    levels = norm.ppf((np.arange(nodes) + 0.5) / nodes)
    edges = norm.ppf(np.arange(nodes + 1) / nodes)
    transition = np.diff(norm.cdf(edges, PERSISTENCE * levels[:, None], (1 - PERSISTENCE**2) ** 0.5))
    transition[transition < 1e-3] = 0
    transition /= transition.sum(axis=1, keepdims=True)
    noise_kw = batteries * norm.ppf((np.arange(outcomes) + 0.5) / outcomes)[:, None]
    noise = Outcomes(np.zeros((1, 1, 0)), noise_kw, np.full(outcomes, 1 / outcomes))
    price_levels, stages = 0.6 * levels + 0.8 * rng.permutation(levels), []
    for period in range(periods):
        daily = np.sin(2 * np.pi * period / 48)
        prices = 0.2 * np.exp(0.5 * daily + 0.3 * price_levels)
        loads_kw = batteries * (2 + 2 * daily + 3 * levels)
        stages.append(
            Stage(
                tuple(replace(program, cost=program.cost + p * (bought - 0.4 * sold)) for p in prices),
                outgoing=7 * np.arange(batteries) + 1,
                outcomes=noise,
                transition=transition if period else transition[[nodes // 2]],
                node_shifts=np.broadcast_to(loads_kw[:, None, None], (nodes, outcomes, 1)),
                carries_noise=False,
            )
        )
    return Problem(tuple(stages), np.full((1, batteries), 4.0), -10.0 * batteries * np.arange(periods)[::-1])


def _period(batteries: int, rng: np.random.Generator) -> tuple[LinearProgram, np.ndarray, np.ndarray]:
    """Half an hour of batteries behind one connection, and the energy that each column buys and sells."""
    width = 7 * batteries + 8
    load, bought, sold, cheap, dear, shed, spilt, idle = range(7 * batteries, width)
    cost, upper, matrix = np.zeros(width), np.full(width, np.inf), np.zeros((2 * batteries + 1, width))
    for battery in range(batteries):
        before, after, charge, discharge, short, over, headroom = 7 * battery + np.arange(7)
        efficiency, power_kw = rng.uniform(0.9, 0.98), rng.uniform(3, 6)
        upper[[before, after]], upper[[charge, discharge, headroom]] = rng.uniform(8, 14), power_kw
        cost[[discharge, short, over]] = rng.uniform(0.002, 0.01), 60, 60
        terms = -1, 1, -0.5 * efficiency, 0.5 / efficiency, -1, 1
        matrix[2 * battery, [before, after, charge, discharge, short, over]] = terms
        matrix[2 * battery + 1, [charge, discharge, headroom]] = 1, 1, -1
        matrix[-1, [charge, discharge]] = -1, 1
    matrix[-1, [load, bought, sold, cheap, dear, shed, spilt]] = -1, 1, -1, 1, 1, 1, -1
    upper[[bought, sold, cheap, dear, idle]] = batteries * np.array([6, 3, 1, 1, 0])
    cost[[cheap, dear, shed]] = 0.3, 0.5, 3
    rows, columns = np.nonzero(matrix)
    limits, parameters = np.zeros(len(matrix)), np.append(7 * np.arange(batteries), load)
    program = LinearProgram(
        cost,
        0.0,
        np.zeros(width),
        upper,
        rows,
        columns,
        matrix[rows, columns],
        limits,
        limits,
        parameters,
        4.0,
        0.125,
    )
    return program, 0.5 * np.eye(1, width, bought)[0], 0.5 * np.eye(1, width, sold)[0]
