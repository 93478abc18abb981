"""Stopping rules. The first to give a reason ends the training."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from derscen.arrays import Floats
from derscen.errors import InputError
from derscen.sddp.cuts import min_gain
from derscen.sddp.problem import Problem

CONVERGED = "converged"
STALLED = "stalled"  # more cuts would not help, but the gap cannot be shown to be within the tolerance
ITERATION_LIMIT = "iteration_limit"
TIME_LIMIT = "time_limit"
LIMITS = (ITERATION_LIMIT, TIME_LIMIT)

FEW_SCENARIOS_LOG10 = 6
FEW_SCENARIOS_TOLERANCE = 0.0005
MANY_SCENARIOS_TOLERANCE = 0.01
NEAR_ZERO_SHARE = 0.5
LAST_SHARE = 0.1  # training stops once more cuts could close at most this share of the tolerance
EXPLORING_UNSEEN = 100  # multiplies the negligible gap on exploring paths
EXPLORING_SLACK = 5  # multiplies the tolerance on exploring paths


class Iteration(NamedTuple):
    """One line of the convergence log. The simulated cost is the mean over the starts."""

    lower_bounds: Floats
    simulated_cost: float  # equation (22); an upper bound only without risk aversion
    simulated_halfwidth: float
    passes_paper_test: bool  # equation (23)
    gross_cost: float  # over all forward paths, with both costs and revenues counted as positive
    seconds: float


class Gaps(NamedTuple):
    """How far the policy's cost in operation lies above the lower bound. Arrays are indexed by start."""

    means: Floats
    halfwidths: Floats
    exploring: float  # the mean gap that more cuts could close, on paths away from the starts
    closable: Floats  # the part that more cuts could close, with its margin
    unclosable: Floats  # the part due to relaxations that training uses and operation cannot
    money: Floats  # the policy's cost without penalties, risk-adjusted if training is risk-averse
    gross: float  # over all starts, with each stage's cost or revenue counted as positive
    penalties: Floats  # for missed limits
    unreal: Floats  # `unclosable` over all starts, split by stage and by relaxation in `Stage.is_unreal`
    exploring_gross: float = 0.0
    is_exact: bool = True  # from every scenario, not from sampled paths
    is_proof: bool = True  # with risk aversion, sampled paths only estimate the gap from below


class Progress(Protocol):
    """The view of a training run that stopping rules use."""

    problem: Problem

    @property
    def log(self) -> list[Iteration]: ...

    @property
    def iterations_since_check(self) -> int: ...

    def check_gaps(self) -> Gaps:
        """Measure the gap on sampled paths, or on all of them. This takes as long as several iterations."""


class StoppingRule(Protocol):
    def reason(self, progress: Progress) -> str | None:
        """Return the reason to stop training now, or None to continue."""


@dataclass(frozen=True)
class PaperTest:
    """The paper's stopping rule: stop once the lower bound is within the simulated cost's 95% interval.

    The cost is simulated on the iteration's forward paths. With few paths the interval is wide, so this rule
    can stop training long before it has converged.
    """

    def reason(self, progress: Progress) -> str | None:
        return "paper_test" if progress.log[-1].passes_paper_test else None


@dataclass(frozen=True)
class StalledAndChecked:
    """The default stopping rule: stop once the bound has stalled and a simulation confirms a small gap.

    The gap is the policy's simulated cost minus the lower bound, and both conditions must hold for every
    initial state. The simulation is needed because a bound can also stall far below the optimum. If the gap
    cannot be shown to be within the tolerance and more cuts would not help, the stop reason is `stalled`.

    Attributes:
        tolerance: The largest gap to accept, as a share of the cost. The default is 0.0005 for problems
            with up to a million scenarios, and 0.01 for larger ones.
        window: The number of iterations over which the bound must have risen by no more than the tolerance.
    """

    tolerance: float | None = None
    window: int = 10

    def __post_init__(self) -> None:
        if not (self.window >= 1 and (self.tolerance is None or self.tolerance >= 0)):
            raise InputError("StalledAndChecked needs a tolerance of at least 0, and a window of at least 1.")

    def reason(self, progress: Progress) -> str | None:
        log = progress.log
        # Checks grow rarer as training goes on, so that they stay a small share of the work.
        if len(log) <= self.window or progress.iterations_since_check < max(self.window, len(log) // 8):
            return None
        problem, bounds = progress.problem, log[-1].lower_bounds
        gross_cost = float(np.mean([iteration.gross_cost for iteration in log[-self.window :]]))
        if (bounds - log[-1 - self.window].lower_bounds > self._allowed(problem, bounds, gross_cost)).any():
            return None
        gaps = progress.check_gaps()
        allowed = self.allowed_gaps(problem, bounds, gaps)
        is_close = gaps.means + gaps.halfwidths <= allowed
        is_spent = gaps.closable <= np.where(gaps.unclosable > allowed, 1, LAST_SHARE) * allowed
        if not (is_close | is_spent).all():
            return None
        far_tolerance = max(EXPLORING_SLACK * self._tolerance(problem), MANY_SCENARIOS_TOLERANCE)
        far_allowed = far_tolerance * max(gaps.gross, gaps.exploring_gross)
        if gaps.exploring > max(far_allowed, EXPLORING_UNSEEN * _unseen(problem)):
            return None
        return CONVERGED if is_close.all() and gaps.is_proof else STALLED

    def allowed_gaps(self, problem: Problem, bounds: Floats, gaps: Gaps) -> Floats:
        """Return the gap allowed for each start. Penalties for missed limits do not widen it."""
        money = np.where(gaps.penalties > 0, np.minimum(np.abs(gaps.money), np.abs(bounds)), bounds)
        return self._allowed(problem, money, gaps.gross)

    def _allowed(self, problem: Problem, costs: Floats, gross_cost: float) -> Floats:
        """Apply the relative tolerance.

        A net cost near zero is judged against the gross cash flow instead.
        """
        scale = np.maximum(np.abs(costs), NEAR_ZERO_SHARE * gross_cost)
        return self._tolerance(problem) * scale + _unseen(problem)

    def _tolerance(self, problem: Problem) -> float:
        if self.tolerance is not None:
            return self.tolerance
        is_small = problem.log10_scenarios <= FEW_SCENARIOS_LOG10
        return FEW_SCENARIOS_TOLERANCE if is_small else MANY_SCENARIOS_TOLERANCE


def _unseen(problem: Problem) -> float:
    """Return the smallest gap that training can resolve, since no cut is made for a gain below `min_gain`."""
    return problem.negligible_cost + sum(min_gain(problem, stage) for stage in range(len(problem.stages)))
