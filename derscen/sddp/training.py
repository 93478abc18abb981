"""The training loop: lanes improve the cuts side by side, and pool them after every round."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import zip_longest

import numpy as np

from derscen.arrays import Floats, Ints, categories, evenly_spread, halfwidth
from derscen.lp import PlainSolver, SolverFactory, load_compiled_code, reusing_solver
from derscen.parallel import Result, Workers
from derscen.sddp.cuts import CutSelection, CutTable, LevelOne, min_gain
from derscen.sddp.lanes import LaneIteration, LaneResult, improve, measure_gaps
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
LARGE_LANES = 4
LANE_SUBPROBLEMS = 6000  # what a lane of a large training aims for in one iteration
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
    forward_paths: int | None = None  # for each lane and iteration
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
        # Never from the worker count, which must not change the numbers.
        is_large = problem.subproblems_per_path >= LARGE_PATH_SUBPROBLEMS
        self._lanes = settings.lanes or (LARGE_LANES if is_large else 1)
        self._forward_paths = settings.forward_paths or (
            int(np.clip(LANE_SUBPROBLEMS // problem.subproblems_per_path, 2, 8)) if is_large else SMALL_PATHS
        )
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
        problem, build = self.problem, self._builder()
        origins = np.arange(0 if problem.restarts is None else EXPLORING, len(problem.starts))
        paths_each = int(np.clip(CHECK_SUBPROBLEMS // (problem.subproblems_per_path * len(origins)), 8, 200))
        starts = np.tile(origins, paths_each)
        jobs = [
            partial(measure_gaps, build, share, self._seed(_CHECKING_STREAM, lane))
            for lane, share in enumerate(np.array_split(starts, min(self._lanes, len(starts))))
        ]
        shortfalls = self._run_lanes(jobs)
        self.state.last_check_iteration = len(self.log)
        by_origin = np.concatenate(shortfalls).reshape(paths_each, -1).T
        by_start = by_origin[origins != EXPLORING]
        gaps = Gaps(
            means=by_start.mean(axis=1),
            halfwidths=np.array([halfwidth(row) for row in by_start]),
            exploring=float(by_origin[0].mean()) if problem.restarts is not None else 0.0,
        )
        self._latest_gaps = len(self.log), gaps
        return gaps

    def _run_round(self, deadline: float, origin: float) -> None:
        settings, build = self.settings, self._builder()
        # The paper applies its test after every iteration.
        is_paper = any(isinstance(rule, PaperTest) for rule in settings.stopping_rules)
        length = min(1 if is_paper else ROUND_ITERATIONS, settings.max_iterations - len(self.log))
        starts = self._forward_starts(length)
        began = time.perf_counter()
        jobs = [
            partial(improve, build, starts[:, lane], self._seed(_IMPROVING_STREAM, lane), deadline)
            for lane in range(self._lanes)
        ]
        lanes = self._run_lanes(jobs)
        # A time limit may cut some lanes short.
        iterations = [[result for result in results if result] for results in zip_longest(*lanes)]
        ends = np.linspace(began, time.perf_counter(), len(iterations) + 1)[1:] - origin

        first_stage = build(solver=PlainSolver)
        bounds = self.log[-1].lower_bounds if self.log else first_stage.lower_bounds()
        for results, seconds in zip(iterations, ends, strict=True):
            for node, fresh in enumerate(self._store_cuts(0, results)):
                first_stage.add_cuts(0, node, fresh)
            # Rounding aside, more cuts cannot lower a bound.
            before, bounds = bounds, np.maximum(bounds, first_stage.lower_bounds())
            self.log.append(_log_line(results, self.state.start_shares, before, bounds, float(seconds)))
        everything = [result for results in iterations for result in results]
        for stage in range(1, len(self.problem.stages)):
            self._store_cuts(stage, everything)
        self.state.start_shares = _shares_by_gain(everything, self.state.start_shares)
        self.state.work = self.state.work + first_stage.work

    def _run_lanes(self, jobs: Sequence[Callable[[], LaneResult[Result]]]) -> list[Result]:
        began = time.perf_counter()
        lanes = self._workers.run(jobs)
        self.state.work = self.state.work + sum(lane.work for lane in lanes)
        self.state.saved_seconds += max(
            0.0, sum(lane.seconds for lane in lanes) - (time.perf_counter() - began)
        )
        return [lane.result for lane in lanes]

    def _store_cuts(self, stage: int, results: Sequence[LaneIteration]) -> list[Floats]:
        """Pool the lanes' cuts for a stage, and return each node's new ones."""
        if stage == len(self.problem.stages) - 1:
            return []
        fresh = []
        for node, store in enumerate(self.state.stores[stage]):
            cuts, states = zip(*(result.new_cuts[stage, node] for result in results), strict=True)
            fresh.append(
                store.add(np.concatenate(cuts), np.concatenate(states), min_gain(self.problem, stage))
            )
        return fresh

    def _forward_starts(self, iterations: int) -> Ints:
        """Where each forward path begins, by iteration, lane and path."""
        shape = (iterations, self._lanes, self._forward_paths)
        turns = len(self.log) * shape[1] * shape[2] + np.arange(np.prod(shape))
        starts = categories(self.state.start_shares, evenly_spread(turns))
        if self.problem.restarts is not None:
            starts[turns % EXPLORE_EVERY == EXPLORE_EVERY - 1] = EXPLORING
        return np.sort(starts.reshape(shape))  # like states then follow each other, and share bases

    def _builder(self) -> partial[Approximation]:
        return partial(
            Approximation, self.problem, self.cuts, self.settings.risk, solver=self.settings.solver
        )

    def _seed(self, stream: int, lane: int) -> tuple[int, ...]:
        return self.settings.seed, stream, len(self.log), lane


def _shares_by_gain(results: Sequence[LaneIteration], shares: Floats) -> Floats:
    """Send more paths from the starts whose paths still raise the cuts."""
    starts = np.concatenate([result.starts for result in results])
    gains = np.concatenate([result.gains for result in results])[starts != EXPLORING]
    starts = starts[starts != EXPLORING]
    counts = np.bincount(starts, minlength=len(shares))
    mean_gains = np.bincount(starts, gains, len(shares)) / np.maximum(counts, 1)
    if not mean_gains.any():
        return np.full(len(shares), 1 / len(shares))
    return EVEN_SHARE / len(shares) + (1 - EVEN_SHARE) * mean_gains / mean_gains.sum()


def _log_line(
    results: Sequence[LaneIteration], shares: Floats, bounds_before: Floats, bounds: Floats, seconds: float
) -> Iteration:
    starts = np.concatenate([result.starts for result in results])
    costs = np.hstack([result.costs for result in results])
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
