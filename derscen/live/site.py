"""A live site, which always answers. With a plan at hand it needs neither pandas nor Pyomo."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from derscen.clock import Clock, iso
from derscen.config import Config, Operation
from derscen.control.methods import OWN, RULE
from derscen.control.protocol import Controller
from derscen.control.rule import Thresholds
from derscen.data.timeline import Timeline
from derscen.errors import StateError, explained
from derscen.live.changes import marks_of
from derscen.live.plans import LivePlan, Plans
from derscen.live.reply import Reply, answer_of, reply_to, resting_answer
from derscen.live.state import time_of

if TYPE_CHECKING:
    from derscen.forecast.forecasters import Forecaster
    from derscen.live.planning import LivePlanner

logger = logging.getLogger(__name__)


class Turn(NamedTuple):
    """A state that has been decided, and is yet to be answered. A fleet may still change the decision."""

    time_s: int
    warnings: list[str]
    reply: Reply | None  # None if the site could not be modelled


class LiveSite:
    """Keeps its plans in memory, and in `folder` if there is one.

    With `is_for_own_controller`, it plans windows and forecasts, and trains or tunes nothing.
    """

    def __init__(
        self,
        config: Config,
        folder: Path | None,
        forecasters: "Mapping[str, Forecaster] | None" = None,
        *,
        is_for_own_controller: bool = False,
    ) -> None:
        self.config, self._forecasters, self.timeline = config, forecasters or {}, Timeline.of(config)
        self.controller = OWN if is_for_own_controller else (config.operation or Operation()).controller
        # Nothing says whether a user's forecaster would say the same in another process.
        self.plans = Plans(config, self.controller, None if forecasters else folder)
        self._planner: LivePlanner | None = None
        self.compiled: set[str] = set()  # the controllers whose machine code is loaded, or worth loading

    def decide(self, state: Any, own: Controller | None = None) -> dict[str, Any]:
        return self.answer(self.consider(state, own))

    def consider(self, state: Any, own: Controller | None = None) -> Turn:
        """Each failure falls back a step: on the last plan, on the rule, and then on the config alone."""
        time_s, warnings = time_of(state, self.config.horizon.timezone)
        try:
            plan = self._plan_for(time_s, warnings)
            if plan.controller != OWN:
                return Turn(time_s, warnings, self._reply_safely(plan, state, time_s, warnings))
        except StateError:
            raise
        except Exception as error:
            return Turn(time_s, [*warnings, _unmodelled(error)], None)
        # A user's own errors reach them unchanged.
        return Turn(time_s, warnings, self._reply(plan, state, time_s, own))

    def answer(self, turn: Turn, *, with_plan: bool = True) -> dict[str, Any]:
        time_s, warnings, reply = turn
        if reply is None:
            return self._resting(time_s, warnings)
        try:
            answer = answer_of(reply, is_compiled=reply.plan.controller in self.compiled, with_plan=with_plan)
        except Exception as error:
            return self._resting(time_s, [*warnings, _unmodelled(error)])
        stale = [
            f"{key} is stale: its last reading is {days:,.0f} days old, so the forecast may be poor. "
            "Keep it up to date."
            for key, days in reply.plan.stale_days(self.config, time_s).items()
        ]
        return answer | {"warnings": [*warnings, *answer["warnings"], *stale, *reply.plan.warnings]}

    def period_at(self, time_s: int) -> Clock:
        return self.timeline.window_from(time_s).part(0, 1)

    def _reply_safely(self, plan: LivePlan, state: Any, time_s: int, warnings: list[str]) -> Reply:
        try:
            return self._reply(plan, state, time_s)
        except StateError:
            raise
        except Exception as error:
            logger.debug("deciding failed", exc_info=True)
            warnings.append(f"Deciding failed, so these set-points fall back on the rule. {explained(error)}")
        rule = replace(plan, controller=RULE, strategy=Thresholds(), is_fallback=True)
        return self._reply(rule, state, time_s)

    def _reply(self, plan: LivePlan, state: Any, time_s: int, own: Controller | None = None) -> Reply:
        return reply_to(self.config, plan, state, time_s, own, partial(self._recorded_kw, time_s))

    def _recorded_kw(self, time_s: int, power: int, count: int) -> list[float] | None:
        """The latest values of a power that the state leaves out, where the site has them from elsewhere."""
        return None

    def _resting(self, time_s: int, warnings: list[str]) -> dict[str, Any]:
        return resting_answer(self.config, self.period_at(time_s)) | {"warnings": warnings}

    def _plan_for(self, time_s: int, warnings: list[str]) -> LivePlan:
        last = self.plans.last_begun_by(time_s)
        try:
            if last and last.is_current(self.config, time_s):
                return last
            from derscen.live.planning import LivePlanner

            if self._planner is None or self._planner.marks != marks_of(self.config):
                self._planner = LivePlanner(self.config, self.controller, self._forecasters)
            logger.info("planning for %s", iso(time_s))
            plan = self._planner.plan(time_s, last)
        except Exception as error:  # whatever went wrong, a live site needs set-points
            logger.debug("planning failed", exc_info=True)
            self._planner, cause = None, explained(error)
        else:
            try:
                self.plans.keep(plan)
            except (OSError, MemoryError) as error:
                warnings.append(
                    f"The plan could not be stored, so the next call plans again. {explained(error)}"
                )
            return plan
        # Outside the handler, so that the failure's memory is free again.
        return self._fall_back(time_s, last, "Planning failed", cause, warnings)

    def _fall_back(
        self, time_s: int, last: LivePlan | None, trouble: str, cause: str, warnings: list[str]
    ) -> LivePlan:
        is_covered = last is not None and last.covers(time_s)
        used = (
            f"the last plan, from {iso(last.first_s)}" if last and is_covered else "the self-consumption rule"
        )
        warnings.append(f"{trouble}, so these set-points fall back on {used}. {cause}".strip())
        return last if last and is_covered else self._emergency_plan(time_s, last)

    def _emergency_plan(self, time_s: int, last: LivePlan | None) -> LivePlan:
        from derscen.live.planning import emergency_plan

        return emergency_plan(self.config, time_s, last)


def _unmodelled(error: Exception) -> str:
    logger.debug("the site could not be modelled", exc_info=True)
    return (
        "The site could not be modelled, so batteries are left to self-consumption, vehicles charge, "
        f"and other assets get no set-point. {explained(error)}"
    )
