"""Train a portfolio's policy until it counts on nothing that operation cannot do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from derscen.arrays import Flags, Floats, Ints
from derscen.control.rule import Passive
from derscen.data.scenarios import Scenarios
from derscen.paper.policy.policy import StudyPolicy
from derscen.paper.policy.slack import slack_ceiling
from derscen.paper.policy.stall import ONLY_SAMPLED, gap_cause
from derscen.paper.policy.train import PortfolioProblem
from derscen.parallel import Workers
from derscen.sddp.cuts import CutTable
from derscen.sddp.state import TrainingState
from derscen.sddp.stopping import CONVERGED, LIMITS, STALLED, Gaps, Progress, StalledAndChecked
from derscen.sddp.training import Settings, Training
from derscen.simulate.simulator import Segment, steps

RAISE_FACTOR = 4
NOTABLE_SHARE = 0.02  # of the largest share of the gap, for a price to be raised
FIRST_LOOK, SLACK_BOUGHT = 20, "slack_bought"  # an iteration, and a reason that never ends a training
FIRST_SURCHARGE = 0.125  # of a typical price
MAX_SURCHARGE_STEPS = 8

Checkpoint = Callable[[Mapping[str, Any], TrainingState], None]


@dataclass(frozen=True, eq=False)
class Trained:
    posed: PortfolioProblem  # with the slack at its last price
    state: TrainingState
    policy: StudyPolicy
    stop_reason: str
    gaps: Gaps  # between this policy and the last bounds in the log
    stall_cause: str = ""  # with what to do, if the training stalled


def train_portfolio(
    posed: PortfolioProblem,
    settings: Settings,
    workers: Workers | None = None,
    saved: Mapping[str, Any] | None = None,
    after_round: Checkpoint = lambda more, state: None,
    report: Callable[[str], None] = lambda _: None,
) -> Trained:
    """`after_round` gets the arrays that a checkpoint needs besides the state's own, and the state."""
    state = TrainingState.from_arrays(posed.problem, saved) if saved else None
    if saved:  # cuts hold only at the price that they were made for, or a higher one
        posed = posed.with_slack_costs(saved.get("slack_costs", posed.usual_slack_costs))
    last_second = (state.seconds if state else 0.0) + (settings.time_limit_seconds or np.inf)
    while True:
        rules = (_SlackBought(posed), *settings.stopping_rules)
        own_settings = replace(_until(settings, state, last_second), stopping_rules=rules)
        training = Training(posed.problem, own_settings, workers, state, report)
        reason = training.run(partial(after_round, {"slack_costs": posed.slack_costs}))
        gaps, state = training.check_gaps(), training.state
        dearer = _dearer_slack(posed, gaps) if reason in (SLACK_BOUGHT, STALLED) else None
        may_go_on = len(state.log) < settings.max_iterations and state.seconds < last_second
        if dearer is not None and may_go_on and not _is_close(settings, training, gaps):
            posed = posed.with_slack_costs(dearer)
        elif reason != SLACK_BOUGHT:
            break
    cuts, bound_gaps, cause = training.cuts, gaps, ""
    if reason == STALLED and not _is_close(settings, training, gaps):
        cuts, gaps = _without_burning(
            posed, _until(settings, state, last_second), training, gaps, workers, report
        )
        reason = CONVERGED if gaps.is_proof and _is_close(settings, training, gaps) else STALLED
    if reason == STALLED:  # cautious cuts no longer show what the bound counts on, so the first gaps say
        cause = ONLY_SAMPLED if _is_close(settings, training, gaps) else gap_cause(posed, bound_gaps)
    return Trained(posed, state, posed.policy(cuts), reason, gaps, cause)


def _until(settings: Settings, state: TrainingState | None, last_second: float) -> Settings:
    """One time limit covers all the runs that make up a training."""
    left = last_second - (state.seconds if state else 0.0)
    return replace(settings, time_limit_seconds=max(left, np.finfo(float).tiny))


@dataclass(frozen=True)
class _SlackBought:
    """Looks each time that the iterations have doubled, so that a training need not stall to find out."""

    posed: PortfolioProblem

    def reason(self, progress: Progress) -> str | None:
        count, since = len(progress.log), progress.iterations_since_check
        looks, rest = divmod(count, FIRST_LOOK)
        if rest or looks.bit_count() != 1 or not since or not self.posed.penalties.any():
            return None
        gaps = progress.check_gaps()
        is_most = gaps.unreal[:, : len(self.posed.model.layout.uncertain)].sum() > gaps.closable.mean() / 2
        return SLACK_BOUGHT if is_most and _dearer_slack(self.posed, gaps) is not None else None


def _is_close(settings: Settings, training: Training, gaps: Gaps) -> bool:
    rules = [rule for rule in settings.stopping_rules if isinstance(rule, StalledAndChecked)]
    allowed = (rules or [StalledAndChecked()])[0].allowed_gaps(
        training.problem, training.log[-1].lower_bounds, gaps
    )
    return bool((gaps.means + gaps.halfwidths <= allowed).all())


def _notable(posed: PortfolioProblem, gaps: Gaps) -> Flags:
    negligible = posed.problem.negligible_cost / gaps.unreal.size if gaps.unreal.size else 0.0
    return gaps.unreal > max(NOTABLE_SHARE * gaps.unreal.max(initial=0), negligible)


def _dearer_slack(posed: PortfolioProblem, gaps: Gaps) -> Floats | None:
    costs, is_bought = posed.slack_costs, _notable(posed, gaps)[:, None, : len(posed.model.layout.uncertain)]
    is_raised = is_bought & (costs < slack_ceiling(posed.model))
    return np.where(is_raised, RAISE_FACTOR * costs, costs) if is_raised.any() else None


def _without_burning(
    posed: PortfolioProblem,
    settings: Settings,
    training: Training,
    gaps: Gaps,
    workers: Workers | None,
    report: Callable[[str], None],
) -> tuple[CutTable, Gaps]:
    """The best of the cuts so far and of more cautious ones, judged by the true costs and the true bound.

    Where the cuts count on both columns of a pair, the one that the passive schedule does not use is made
    dearer. That schedule pays nothing more, so cuts that no longer count on it cannot lose to it.
    """
    model, own, best = posed.model, training.state, (training.cuts, gaps)
    state = TrainingState.from_arrays(posed.problem, own.to_arrays())
    surcharges, unused = np.zeros((len(model), model.width)), None
    last_second = own.seconds + (settings.time_limit_seconds or np.inf)
    for _ in range(MAX_SURCHARGE_STEPS):
        periods, pairs = _notable(posed, gaps)[:, len(model.layout.uncertain) :].nonzero()
        if not len(pairs):
            break
        unused = _unused_by_passive(posed) if unused is None else unused
        at = periods, unused[periods, pairs]
        first = FIRST_SURCHARGE * model.cost_unit
        surcharges[at] = np.maximum(RAISE_FACTOR * surcharges[at], first)
        cautious = Training(
            posed.with_surcharges(surcharges).problem,
            _until(settings, state, last_second),
            workers,
            state,
            report,
        )
        reason, gaps = cautious.run(), cautious.check_gaps()
        judged = training.check_cuts(cautious.cuts)
        if judged.means.mean() < best[1].means.mean():
            best = cautious.cuts, judged
        if reason == CONVERGED or reason in LIMITS or _is_close(settings, training, best[1]):
            break
    own.seconds, own.saved_seconds, own.work = state.seconds, state.saved_seconds, state.work
    return best


def _unused_by_passive(posed: PortfolioProblem) -> Ints:
    """By period and exclusive pair, the column that the passive schedule uses less on the mean forecast."""
    layout, prices = posed.model.layout, posed.prices
    powers_kw = posed.powers.mean_forecast(0, posed.problem.starts[:1, len(layout.states) :])
    segment = Segment(
        posed.window, Scenarios(powers_kw, powers_kw[:, :0], prices.mean_forecast(0)[[prices.initial_state]])
    )
    used = np.concatenate(
        [each.columns for each in steps(segment, Passive(posed.window), segment.initial_levels)]
    )
    first, second = layout.exclusive.T
    return np.where(used[:, first] < used[:, second], first, second)
