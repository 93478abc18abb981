"""The training loop: rounds of iterations, with cut selection and a checkpoint after each."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, partial

import numpy as np

from derscen.arrays import Floats, Ints, categories, evenly_spread, halfwidth
from derscen.errors import InputError
from derscen.lp import LinearProgram, SolverFactory
from derscen.parallel import Workers
from derscen.parallel.workers import on_one_thread
from derscen.sddp.cuts import CutTable, min_gain
from derscen.sddp.gaps import exact_gaps, summarise
from derscen.sddp.lanes import CutsByStage, Lane, Lanes
from derscen.sddp.passes import EXPLORING, Approximation, Paths
from derscen.sddp.problem import Outcomes, Problem, Stage
from derscen.sddp.risk import MeanCVaR, RiskMeasure, is_risk_neutral
from derscen.sddp.selection import CutSelection, LevelOne, NewCuts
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

logger = logging.getLogger(__name__)

ROUND_ITERATIONS = 5
EXPLORE_EVERY = 4  # one forward path in this many jumps to states away from the starts
EVEN_SHARE = 0.4  # this share of the other paths is split evenly between the starts
LARGE_PATH_SUBPROBLEMS = 1000  # from this size on, a training begins with few forward paths and adds more
FIRST_PATHS, ADDED_PATHS, MOST_PATHS = 8, 4, 64  # forward paths per iteration of a large training
SMALL_PATHS = 24  # forward paths per iteration of a small training
ROUNDING = 1e-9
CHECK_SUBPROBLEMS = 100_000  # a sampled check of the gap solves about this many subproblems
CHECK_PATHS = 32, 400  # the fewest and the most paths that it samples from each start
EXACT_CHECK_SCENARIOS = 200_000  # with no more scenarios than this in all, a check simulates every one
SMALL_LP_COLUMNS = 30  # for larger LPs, both budgets of a check shrink with the square of the size
_IMPROVING_STREAM, _CHECKING_STREAM = 1, 2


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The settings of an SDDP training run.

    Attributes:
        seed: The seed for sampling paths.
        risk: The risk measure. The default is risk-neutral, so it optimises the expected value.
        stopping_rules: Training stops as soon as any of these rules is met.
        max_iterations: The most iterations to run.
        time_limit_seconds: The longest time to train for, or None for no limit.
        cut_selection: Which cuts the subproblems keep. The default, level-one selection, keeps each cut
            that is the highest at some visited state.
        lanes: The number of parts into which each pass is divided, so that workers can solve them in
            parallel. The default is one. Results depend on the number of lanes, but not of workers.
        forward_paths: The number of paths to sample in each iteration. By default it is chosen from the
            size of the problem.
        solver: A solver to use for every subproblem, in place of derscen's compiled simplex method.
    """

    seed: int = 0
    risk: RiskMeasure = field(default_factory=MeanCVaR)
    stopping_rules: Sequence[StoppingRule] = (StalledAndChecked(),)
    max_iterations: int = 500
    time_limit_seconds: float | None = None
    cut_selection: CutSelection = field(default_factory=LevelOne)
    lanes: int | None = None
    forward_paths: int | None = None
    solver: SolverFactory | None = None

    def __post_init__(self) -> None:
        least = {"seed": 0, "max_iterations": 1, "lanes": 1, "forward_paths": 1}
        for name, limit in least.items():
            value = getattr(self, name)
            is_left_out = value in (None, 0) and name in ("lanes", "forward_paths")
            if not (is_left_out or (isinstance(value, int | float | np.number) and value >= limit)):
                raise InputError(f"Settings: {name} is {value!r}. Give a whole number of at least {limit}.")
        if self.time_limit_seconds is not None and not self.time_limit_seconds >= 0:
            raise InputError(
                f"Settings: time_limit_seconds is {self.time_limit_seconds!r}. Give a positive time, or None."
            )


class Training:
    """One SDDP training of a problem, from scratch or from a checkpoint."""

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        workers: Workers | None = None,
        state: TrainingState | None = None,
        report: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.problem, self.settings = problem, settings
        self.state = state or TrainingState.blank(problem)
        self._workers, self._report = workers or Workers(), report
        self._is_large = problem.subproblems_per_path >= LARGE_PATH_SUBPROBLEMS
        # The number of lanes must not depend on the number of workers, or the results would too.
        self._lanes = settings.lanes or 1
        self._is_logged = logger.isEnabledFor(logging.DEBUG)
        self._latest_gaps: tuple[int, Gaps] | None = None
        self._suspects: list[Floats] = []  # by stage, where the last check found the cuts furthest too low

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
        load_engine()  # start-up, which is not timed as training
        began = time.perf_counter()
        deadline = time.time() + (settings.time_limit_seconds or np.inf)
        origin = began - state.seconds
        while not (reason := self._stop_reason(deadline)):
            self._run_round(deadline, origin)
            state.seconds = time.perf_counter() - origin
            after_round(state)
        state.seconds = time.perf_counter() - origin
        logger.debug("stopped after %d iterations and %.2f s: %s", len(self.log), state.seconds, reason)
        return reason

    def _stop_reason(self, deadline: float) -> str | None:
        reasons = (rule.reason(self) for rule in self.settings.stopping_rules if self.log)
        if reason := next(filter(None, reasons), None):
            return reason
        if len(self.log) >= self.settings.max_iterations:
            return ITERATION_LIMIT
        return TIME_LIMIT if self.log and time.time() >= deadline else None

    def check_gaps(self) -> Gaps:
        """Measure the current policy's optimality gap. The result is reused until the next iteration."""
        if not self._latest_gaps or self._latest_gaps[0] != len(self.log):
            self._latest_gaps = len(self.log), self.check_cuts(self.cuts)
            self.state.last_check_iteration = len(self.log)
        return self._latest_gaps[1]

    def check_cuts(self, cuts: CutTable) -> Gaps:
        """Simulate the policy that these cuts define, and measure its gap to the latest lower bounds.

        The cuts need not be valid lower bounds themselves.
        """
        problem, settings = self.problem, self.settings
        effort = max(1, problem.stages[0].future_column / SMALL_LP_COLUMNS) ** 2
        is_exact = problem.log10_scenarios <= np.log10(EXACT_CHECK_SCENARIOS / effort / len(problem.starts))
        path_count = CHECK_SUBPROBLEMS / effort / sum(stage.most_branches for stage in problem.stages)
        paths_each = int(np.clip(path_count / (len(problem.starts) + 1), *CHECK_PATHS))
        self._report(f"iteration {len(self.log)}, checking the policy")
        if is_exact:
            approximation = Approximation(problem, cuts, settings.risk, settings.solver)
            gaps, self._suspects = on_one_thread(partial(exact_gaps, approximation))
            self.state.work = self.state.work + approximation.work
        if not is_exact or problem.restarts is not None:
            with self._open_lanes(cuts, _CHECKING_STREAM) as lanes:
                if not is_exact:
                    starts = np.tile(np.arange(len(problem.starts)), paths_each)
                    gaps = summarise(lanes.gaps(starts), starts, is_proof=is_risk_neutral(settings.risk))
                if problem.restarts is not None:
                    far = lanes.gaps(np.full(paths_each, EXPLORING))
                    gaps = gaps._replace(exploring=far.closable.mean(), exploring_gross=far.gross.mean())
        own_bounds = on_one_thread(
            Approximation(problem, cuts[:1], settings.risk, settings.solver).lower_bounds
        )
        lead = own_bounds - self.log[-1].lower_bounds
        gaps = gaps._replace(means=gaps.means + lead)
        if self._is_logged:
            logger.debug(_describe_check(len(self.log), gaps))
        return gaps

    def _run_round(self, deadline: float, origin: float) -> None:
        """Run a few iterations, each a forward and a backward pass, and then store their cuts."""
        settings, state, cuts = self.settings, self.state, self.cuts
        # The paper applies its test after every iteration.
        is_paper = any(isinstance(rule, PaperTest) for rule in settings.stopping_rules)
        length = min(1 if is_paper else ROUND_ITERATIONS, settings.max_iterations - len(self.log))
        first_stage = Approximation(self.problem, cuts[:1], settings.risk, settings.solver)
        all_starts, all_gains, all_cuts = self._forward_starts(length), [], []
        with self._open_lanes(cuts, _IMPROVING_STREAM) as lanes:
            bounds = self.log[-1].lower_bounds if self.log else first_stage.lower_bounds()
            for starts in all_starts:
                paths = lanes.forward(starts)
                new_cuts, gains = lanes.backward(*self._trial_points(lanes, paths, starts))
                all_cuts.append(new_cuts)
                all_gains.append(gains[: len(starts)])
                if new_cuts:
                    first_stage.add_new_cuts(0, new_cuts[0])
                # Adding cuts cannot lower a bound, so any fall is only a rounding error.
                before, bounds = bounds, np.maximum(bounds, first_stage.lower_bounds())
                seconds = time.perf_counter() - origin
                self.log.append(_iteration(starts, paths, state.start_shares, before, bounds, seconds))
                self._report(f"iteration {len(self.log)}, mean lower bound {bounds.mean():,.2f}")
                if self._is_logged:
                    logger.debug(_describe_iteration(len(self.log), self.log[-1]))
                if time.time() > deadline:
                    break
        self._store_cuts(all_cuts)
        state.start_shares = _shares_by_gain(
            all_starts[: len(all_gains)], np.array(all_gains), len(self.problem.starts)
        )
        state.work = state.work + first_stage.work

    def _trial_points(self, lanes: Lanes, paths: Paths, starts: Ints) -> tuple[list[Floats], Ints]:
        """Return the states and Markov nodes at which the backward pass makes cuts.

        Besides those of the forward paths, they include states that sampling seldom reaches: the costly
        ones under risk aversion, and those where the last check found the cuts too low.
        """
        if not is_risk_neutral(self.settings.risk):
            paths = Paths.joined([paths, lanes.forward(starts[::2], by_risk=True)])
        suspects, self._suspects = self._suspects, []
        if not suspects:
            return paths.states, paths.nodes
        states = [np.vstack(pair) for pair in zip(paths.states[:-1], suspects, strict=True)]
        return states, np.pad(paths.nodes, [(0, 0), (0, len(suspects[0]))])

    @contextmanager
    def _open_lanes(self, cuts: CutTable, stream: int) -> Iterator[Lanes]:
        """Start the lanes with new solvers built from the cuts, so a checkpoint needs no solver state."""
        settings, state = self.settings, self.state
        build = partial(Approximation, self.problem, cuts, settings.risk, settings.solver)
        seeds = [(settings.seed, stream, len(self.log), lane) for lane in range(self._lanes)]
        with self._workers.team([partial(Lane, build, seed) for seed in seeds]) as team:
            lanes = Lanes(self.problem, cuts, team, self._lanes)
            yield lanes
            work, saved_seconds = lanes.effort()
        state.work = state.work + work
        state.saved_seconds += saved_seconds

    def _store_cuts(self, by_iteration: Sequence[CutsByStage]) -> None:
        for stage, store in enumerate(self.state.stores[:-1]):
            store.add(NewCuts.joined([made[stage] for made in by_iteration]), min_gain(self.problem, stage))

    def _forward_paths(self) -> int:
        """Choose the paths per iteration. A few give a rough value function fast, and more refine it."""
        grown = min(FIRST_PATHS + ADDED_PATHS * (len(self.log) // ROUND_ITERATIONS), MOST_PATHS)
        return self.settings.forward_paths or (max(grown, self._lanes) if self._is_large else SMALL_PATHS)

    def _forward_starts(self, iterations: int) -> Ints:
        """Choose the start of each forward path, by iteration and path."""
        paths = self._forward_paths()
        turns = len(self.log) * paths + np.arange(iterations * paths)
        starts = categories(self.state.start_shares, evenly_spread(turns))
        if self.problem.restarts is not None:
            starts[turns % EXPLORE_EVERY == EXPLORE_EVERY - 1] = EXPLORING
        return np.sort(starts.reshape(iterations, -1))  # similar states in a row can reuse LP bases


@cache
def load_engine() -> None:
    """Train a tiny problem, so that Numba compiles or loads its functions before anything is timed."""
    zero, one, first = np.zeros(1), np.ones(1), np.zeros(1, dtype=int)
    program = LinearProgram(one, 0.0, zero, one, first, first, one, one, one, parameters=first[:0])
    stage = Stage((program,), first[:0], Outcomes.unchanged(0), np.ones((1, 1)))
    training = Training(Problem((stage, stage), np.zeros((1, 0)), np.zeros(2)), Settings(max_iterations=1))
    training._is_logged = False
    training._run_round(np.inf, 0.0)
    training.check_gaps()


def _shares_by_gain(starts: Ints, gains: Floats, count: int) -> Floats:
    """Send more paths from the starts whose paths still raise the cuts."""
    starts, gains = starts[starts != EXPLORING], gains[starts != EXPLORING]
    mean_gains = np.bincount(starts, gains, count) / np.maximum(np.bincount(starts, minlength=count), 1)
    if not mean_gains.any():
        return np.full(count, 1 / count)
    return EVEN_SHARE / count + (1 - EVEN_SHARE) * mean_gains / mean_gains.sum()


def _iteration(
    starts: Ints, paths: Paths, shares: Floats, bounds_before: Floats, bounds: Floats, seconds: float
) -> Iteration:
    """Summarise one iteration: its lower bounds, and the cost simulated on its forward paths."""
    counted = starts != EXPLORING
    # Each path's cost is measured from its own start's bound, so that differences between starts do not
    # widen the interval. The weights make every start count equally.
    weights, penalties = 1 / (len(shares) * shares[starts[counted]]), paths.penalties.sum(axis=0)[counted]
    excess = weights * ((paths.costs.sum(axis=0) - bounds_before[starts])[counted] + penalties)
    mean_penalty = float(np.mean(weights * penalties)) if len(excess) else 0.0
    mean_excess = float(excess.mean()) if len(excess) else float("nan")
    return Iteration(
        lower_bounds=bounds,
        simulated_cost=float(bounds_before.mean()) + mean_excess - mean_penalty,
        simulated_halfwidth=halfwidth(excess),
        passes_paper_test=abs(mean_excess) <= halfwidth(excess) + ROUNDING * np.abs(bounds).max(),
        gross_cost=float(np.abs(paths.costs).sum(axis=0).mean()),
        seconds=seconds,
    )


def _describe_iteration(number: int, iteration: Iteration) -> str:
    return (
        f"iteration {number}: lower bound {iteration.lower_bounds.mean():.6g}, simulated cost "
        f"{iteration.simulated_cost:.6g} ± {iteration.simulated_halfwidth:.3g}, {iteration.seconds:.2f} s"
    )


def _describe_check(number: int, gaps: Gaps) -> str:
    """Describe the gap of the start at which it may be largest."""
    worst = np.argmax(gaps.means + gaps.halfwidths)
    basis = "over all scenarios" if gaps.is_exact else f"± {gaps.halfwidths[worst]:.3g} on sampled paths"
    return f"check after iteration {number}: gap {gaps.means[worst]:.3g} {basis}"
