"""The training loop: rounds of iterations, with cut selection and a checkpoint after each."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from derscen.arrays import Floats, Ints, categories, evenly_spread, halfwidth
from derscen.lp import PlainSolver, SolverFactory, load_compiled_code, reusing_solver
from derscen.parallel import Workers
from derscen.sddp.cuts import CutSelection, CutTable, LevelOne, min_gain
from derscen.sddp.lanes import Lane, Lanes, NewCuts
from derscen.sddp.passes import EXPLORING, Approximation
from derscen.sddp.problem import Problem
from derscen.sddp.risk import MeanCVaR, RiskMeasure
from derscen.sddp.state import TrainingState
from derscen.sddp.stopping import (
    ITERATION_LIMIT,
    TIME_LIMIT,
    Gaps,
    Iteration,
    PaperTest,
    StalledAndChecked,
    StoppingRule,
)

ROUND_ITERATIONS = 5
EXPLORE_EVERY = 4  # one forward path in this many explores
EVEN_SHARE = 0.4  # of the other paths is split evenly between the starts
LARGE_PATH_SUBPROBLEMS = 1000  # from this size on, a training is split into lanes
LARGE_LANES = 2  # each further lane repeats bases that the others have found
FIRST_PATHS, ADDED_PATHS, MOST_PATHS = 8, 4, 64  # in an iteration of a large training, round by round
SMALL_PATHS = 24  # in one iteration of a small training
ROUNDING = 1e-9
CHECK_SUBPROBLEMS = 100_000  # the work that a simulation check aims for
_IMPROVING_STREAM, _CHECKING_STREAM = 1, 2


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How to train. Left at None, `lanes` and `forward_paths` are chosen from the problem's size."""

    seed: int = 0
    risk: RiskMeasure = field(default_factory=MeanCVaR)
    stopping_rules: Sequence[StoppingRule] = (StalledAndChecked(),)
    max_iterations: int = 500
    time_limit_seconds: float | None = None
    cut_selection: CutSelection = field(default_factory=LevelOne)
    lanes: int | None = None
    forward_paths: int | None = None  # in each iteration
    solver: SolverFactory = reusing_solver


class Training:
    """One training of a problem, from nothing or from a checkpoint's state."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        workers: Workers | None = None,
        state: TrainingState | None = None,
    ) -> None:
        self.problem, self.settings = problem, settings
        self.state = state or TrainingState.blank(problem)
        self._workers = workers or Workers()
        self._is_large = problem.subproblems_per_path >= LARGE_PATH_SUBPROBLEMS
        # Never from the worker count, which must not change the numbers.
        self._lanes = settings.lanes or (LARGE_LANES if self._is_large else 1)
        self._latest_gaps: tuple[int, Gaps] | None = None

    @property
    def log(self) -> list[Iteration]:
        return self.state.log

    @property
    def iterations_since_check(self) -> int:
        return len(self.log) - self.state.last_check_iteration

    @property
    def cuts(self) -> CutTable:
        return self.state.selected_cuts(self.settings.cut_selection)

    def run(self, after_round: Callable[[TrainingState], None] = lambda _: None) -> str:
        """Train until a rule or a limit ends it, and return the reason."""
        settings, state = self.settings, self.state
        load_compiled_code(settings.solver)  # start-up, which is not timed as training
        began = time.perf_counter()
        deadline = time.time() + (settings.time_limit_seconds or np.inf)
        origin = began - state.seconds
        while True:
            reasons = (rule.reason(self) for rule in settings.stopping_rules if self.log)
            reason = next(filter(None, reasons), None)
            state.seconds = time.perf_counter() - origin
            if reason:
                return reason
            if len(self.log) >= settings.max_iterations:
                return ITERATION_LIMIT
            if self.log and time.time() >= deadline:
                return TIME_LIMIT
            self._run_round(deadline, origin)
            state.seconds = time.perf_counter() - origin
            after_round(state)

    def check_gaps(self) -> Gaps:
        if self._latest_gaps and self._latest_gaps[0] == len(self.log):
            return self._latest_gaps[1]
        problem = self.problem
        origins = np.arange(0 if problem.restarts is None else EXPLORING, len(problem.starts))
        paths_each = int(np.clip(CHECK_SUBPROBLEMS // (problem.subproblems_per_path * len(origins)), 8, 200))
        with self._open_lanes(self.cuts, _CHECKING_STREAM) as lanes:
            shortfalls = lanes.shortfalls(np.tile(origins, paths_each))
        self.state.last_check_iteration = len(self.log)
        by_origin = shortfalls.reshape(paths_each, -1).T
        by_start = by_origin[origins != EXPLORING]
        gaps = Gaps(
            means=by_start.mean(axis=1),
            halfwidths=np.array([halfwidth(row) for row in by_start]),
            exploring=float(by_origin[0].mean()) if problem.restarts is not None else 0.0,
        )
        self._latest_gaps = len(self.log), gaps
        return gaps

    def _run_round(self, deadline: float, origin: float) -> None:
        settings, state, cuts = self.settings, self.state, self.cuts
        # The paper applies its test after every iteration.
        is_paper = any(isinstance(rule, PaperTest) for rule in settings.stopping_rules)
        length = min(1 if is_paper else ROUND_ITERATIONS, settings.max_iterations - len(self.log))
        first_stage = Approximation(self.problem, cuts, settings.risk, PlainSolver)
        bounds = self.log[-1].lower_bounds if self.log else first_stage.lower_bounds()
        all_starts, all_gains, all_cuts = self._forward_starts(length), [], []
        with self._open_lanes(cuts, _IMPROVING_STREAM) as lanes:
            for starts in all_starts:
                paths = lanes.forward(starts)
                new_cuts, gains = lanes.backward(paths)
                all_cuts.append(new_cuts)
                all_gains.append(gains)
                for node, fresh in enumerate(self._store_cuts(0, [new_cuts])):
                    first_stage.add_cuts(0, node, fresh)
                # Rounding aside, more cuts cannot lower a bound.
                before, bounds = bounds, np.maximum(bounds, first_stage.lower_bounds())
                seconds = time.perf_counter() - origin
                self.log.append(_log_line(starts, paths.costs, state.start_shares, before, bounds, seconds))
                if time.time() > deadline:
                    break
        for stage in range(1, len(self.problem.stages)):
            self._store_cuts(stage, all_cuts)
        state.start_shares = _shares_by_gain(
            all_starts[: len(all_gains)], np.array(all_gains), len(self.problem.starts)
        )
        state.work = state.work + first_stage.work

    @contextmanager
    def _open_lanes(self, cuts: CutTable, stream: int) -> Iterator[Lanes]:
        """Lanes with new solvers, which hold the selected cuts. So a checkpoint need hold no solver."""
        settings, state = self.settings, self.state
        build = partial(Approximation, self.problem, cuts, settings.risk, settings.solver)
        seeds = [(settings.seed, stream, len(self.log), lane) for lane in range(self._lanes)]
        with self._workers.team([partial(Lane, build, seed) for seed in seeds]) as team:
            lanes = Lanes(self.problem, cuts, team, self._lanes)
            yield lanes
            work, saved_seconds = lanes.effort()
        state.work = state.work + work
        state.saved_seconds += saved_seconds

    def _store_cuts(self, stage: int, made: Sequence[NewCuts]) -> list[Floats]:
        """Keep a stage's cuts from some iterations, and return each node's new ones."""
        if stage == len(self.problem.stages) - 1:
            return []
        fresh = []
        for node, store in enumerate(self.state.stores[stage]):
            cuts, states = zip(*(new_cuts[stage, node] for new_cuts in made), strict=True)
            fresh.append(
                store.add(np.concatenate(cuts), np.concatenate(states), min_gain(self.problem, stage))
            )
        return fresh

    def _forward_paths(self) -> int:
        """Few paths give a rough shape soonest. Many refine it best, since old cuts fall behind new ones."""
        grown = min(FIRST_PATHS + ADDED_PATHS * (len(self.log) // ROUND_ITERATIONS), MOST_PATHS)
        return self.settings.forward_paths or (max(grown, self._lanes) if self._is_large else SMALL_PATHS)

    def _forward_starts(self, iterations: int) -> Ints:
        """Where each forward path begins, by iteration and path."""
        paths = self._forward_paths()
        turns = len(self.log) * paths + np.arange(iterations * paths)
        starts = categories(self.state.start_shares, evenly_spread(turns))
        if self.problem.restarts is not None:
            starts[turns % EXPLORE_EVERY == EXPLORE_EVERY - 1] = EXPLORING
        return np.sort(starts.reshape(iterations, -1))  # like states then follow each other, and share bases


def _shares_by_gain(starts: Ints, gains: Floats, count: int) -> Floats:
    """Send more paths from the starts whose paths still raise the cuts."""
    starts, gains = starts[starts != EXPLORING], gains[starts != EXPLORING]
    mean_gains = np.bincount(starts, gains, count) / np.maximum(np.bincount(starts, minlength=count), 1)
    if not mean_gains.any():
        return np.full(count, 1 / count)
    return EVEN_SHARE / count + (1 - EVEN_SHARE) * mean_gains / mean_gains.sum()


def _log_line(
    starts: Ints, costs: Floats, shares: Floats, bounds_before: Floats, bounds: Floats, seconds: float
) -> Iteration:
    counted = starts != EXPLORING
    # Measured from each path's own bound, so that the spread between starts does not widen the interval,
    # and weighted so that every start counts alike.
    excess = (costs.sum(axis=0) - bounds_before[starts])[counted] / (len(shares) * shares[starts[counted]])
    mean_excess = float(excess.mean()) if len(excess) else float("nan")
    return Iteration(
        lower_bounds=bounds,
        simulated_cost=float(bounds_before.mean()) + mean_excess,
        simulated_halfwidth=halfwidth(excess),
        passes_paper_test=abs(mean_excess) <= halfwidth(excess) + ROUNDING * np.abs(bounds).max(),
        gross_cost=float(np.abs(costs).sum(axis=0).mean()),
        seconds=seconds,
    )
