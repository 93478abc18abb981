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
LAST_SHARE = 0.1  # of the tolerance: with no more than this left to close, training gives up on the rest
EXPLORING_UNSEEN = 100  # how many times a negligible gap is negligible away from the starts
EXPLORING_SLACK = 5  # how many times the tolerance the gap may be, away from the starts


class Iteration(NamedTuple):
    """One line of the convergence log. The simulated cost is the mean over the starts."""

    lower_bounds: Floats
    simulated_cost: float  # equation (22); an upper bound only without risk aversion
    simulated_halfwidth: float
    passes_paper_test: bool  # equation (23)
    gross_cost: float  # of all forward paths, with each stage's cost or revenue counted as positive
    seconds: float


class Gaps(NamedTuple):
    """A check of how far the policy, as really operated, lies above the lower bound. Arrays are by start."""

    means: Floats
    halfwidths: Floats
    exploring: float  # the mean gap that more cuts could close, on paths away from the starts
    closable: Floats  # the part that more cuts could close, with its margin
    unclosable: Floats  # the part from what training counts on and operation cannot do
    money: Floats  # the policy's cost without penalties; under risk, its value
    gross: float  # over all starts, with each stage's cost or revenue counted as positive
    penalties: Floats  # for missed limits
    unreal: Floats  # by stage and way, as in `Stage.is_unreal`: its share of `unclosable` over all starts
    exploring_gross: float = 0.0
    is_exact: bool = True  # from every scenario, not from sampled paths
    is_proof: bool = True  # under risk, sampled paths only estimate the gap from below


class Progress(Protocol):
    """What a rule may ask of a training."""

    problem: Problem

    @property
    def log(self) -> list[Iteration]: ...

    @property
    def iterations_since_check(self) -> int: ...

    def check_gaps(self) -> Gaps:
        """Operate the policy on sampled paths or on all. This costs about as much as several iterations."""


class StoppingRule(Protocol):
    def reason(self, progress: Progress) -> str | None:
        """Why training should stop now, if it should."""


@dataclass(frozen=True)
class PaperTest:
    """Stop once the lower bound lies in the forward paths' 95% interval. Few paths make this easy."""

    def reason(self, progress: Progress) -> str | None:
        return "paper_test" if progress.log[-1].passes_paper_test else None


@dataclass(frozen=True)
class StalledAndChecked:
    """Stop once every start's bound has stalled, and simulation shows its gap to be within `tolerance`.

    A bound that is stuck on its floor stalls too, but fails the simulation. By default the tolerance
    is tight where the scenarios are few enough to solve exactly, and looser elsewhere.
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
        """For each start. No penalty widens them."""
        money = np.where(gaps.penalties > 0, np.minimum(np.abs(gaps.money), np.abs(bounds)), bounds)
        return self._allowed(problem, money, gaps.gross)

    def _allowed(self, problem: Problem, costs: Floats, gross_cost: float) -> Floats:
        """A cost near zero is judged against the money that changes hands."""
        scale = np.maximum(np.abs(costs), NEAR_ZERO_SHARE * gross_cost)
        return self._tolerance(problem) * scale + _unseen(problem)

    def _tolerance(self, problem: Problem) -> float:
        if self.tolerance is not None:
            return self.tolerance
        is_small = problem.log10_scenarios <= FEW_SCENARIOS_LOG10
        return FEW_SCENARIOS_TOLERANCE if is_small else MANY_SCENARIOS_TOLERANCE


def _unseen(problem: Problem) -> float:
    """No cut is made for a smaller gain than `min_gain`, so no smaller gap can be asked for."""
    return problem.negligible_cost + sum(min_gain(problem, stage) for stage in range(len(problem.stages)))
