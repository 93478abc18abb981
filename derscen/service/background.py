"""Plan in another process, so that no call waits for training, and no failure of it stops the service."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from derscen.clock import iso
from derscen.config import Config
from derscen.errors import explained
from derscen.forecast.fitting import TooLittleHistory
from derscen.live.changes import marks_of
from derscen.live.planning import LivePlanner
from derscen.live.plans import LivePlan
from derscen.live.reply import reply_to
from derscen.live.site import LiveSite
from derscen.parallel.local import LocalWorkers

logger = logging.getLogger(__name__)

LOOK_EVERY_SECONDS = 5
CLOSE_EVERY_SECONDS = 0.1
LEAST_LEAD_S = 600  # the next plan is begun a period before it is due, or this long if that is longer


class BackgroundPlanner:
    """Keeps a plan at hand for the site's present time, which `present_s` gives, and for the period after."""

    def __init__(self, site: LiveSite, present_s: Callable[[], int]) -> None:
        self._site, self._present_s, self._worker = site, present_s, LocalWorkers(1)
        self._wanted, self._is_closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="planner", daemon=True)
        self._failed: dict[int, object] = {}  # by lead: what the latest failure was tried with
        self._is_looking = False
        self.failure: tuple[str, str] | None = None  # of the plan for the present: the trouble, and its cause
        self.compiled: set[str] = set()  # the controllers whose machine code is loaded
        self.fallback: LivePlan | None = None  # the site's latest plan of self-consumption

    def start(self) -> None:
        self._wanted.set()
        self._thread.start()

    def wake(self) -> None:
        self._wanted.set()

    @property
    def is_busy(self) -> bool:
        return self._wanted.is_set() or self._is_looking

    def close(self) -> None:
        self._is_closed = True
        self._wanted.set()
        while self._thread.is_alive():  # it may be just about to start a worker
            self._worker.close()
            self._thread.join(CLOSE_EVERY_SECONDS)
        self._worker.close()

    def _run(self) -> None:
        while not self._is_closed:
            self._wanted.wait(LOOK_EVERY_SECONDS)
            self._is_looking = True
            self._wanted.clear()
            self.look()
            self._is_looking = False

    def look(self) -> None:
        """Make whichever plans are wanted now."""
        for lead_s in (0, max(self._site.config.horizon.step_s, LEAST_LEAD_S)):
            if self._is_closed or not self._is_planned(lead_s):
                break
        if self.fallback and not self._is_closed:
            try:
                self._load_machine_code(self.fallback)
            except Exception:  # answers are only slower without it
                logger.debug("the rule could not be compiled", exc_info=True)

    def _is_planned(self, lead_s: int) -> bool:
        """Make the plan for a time, unless it is at hand, or has already failed with the same data."""
        site, attempt = self._site, None
        time_s = self._present_s() + lead_s
        try:
            last = site.plans.last_begun_by(time_s)
            if last and (self._will_serve(last, time_s) if lead_s else last.is_current(site.config, time_s)):
                self._load_machine_code(last)
            elif (attempt := (site.period_at(time_s), marks_of(site.config))) == self._failed.get(lead_s):
                return False
            else:
                logger.log(logging.DEBUG if self.failure else logging.INFO, "planning for %s", iso(time_s))
                plan = self._worker.run_apart(partial(_plan, site.config, site.controller, time_s, last))
                self._load_machine_code(plan)
                with suppress(OSError):  # it is kept in memory all the same
                    site.plans.keep(plan)
        except Exception as error:
            if not self._is_closed:
                self._note_failure(lead_s, attempt, error)
            return False
        if not lead_s:
            self.failure = None
        return True

    def _will_serve(self, plan: LivePlan, time_s: int) -> bool:
        """A plan that is made early is made again for a new price or forecast, but not for each reading."""
        config = self._site.config
        histories, marks = config.histories(), zip(config.series(), plan.marks, marks_of(config), strict=True)
        return time_s < plan.next_plan_s and all(old == new or key in histories for key, old, new in marks)

    def _note_failure(self, lead_s: int, attempt: object, error: Exception) -> None:
        logger.debug("planning failed", exc_info=True)
        # A worker that was killed may well succeed at the next look.
        self._failed[lead_s] = attempt if self._worker.is_started else None
        if not lead_s:
            is_new = isinstance(error, TooLittleHistory)
            trouble = "There is too little history to plan on yet" if is_new else "Planning failed"
            if not self.failure or self.failure[0] != trouble:
                logger.warning("%s. %s", trouble, explained(error))
            self.failure = trouble, explained(error)

    def _load_machine_code(self, plan: LivePlan) -> None:
        """Compiling would hold up answers, so the worker does it, and this process only loads the result."""
        if plan.controller not in self.compiled:
            self._worker.run_apart(partial(_rehearse, self._site.config, plan))
            _rehearse(self._site.config, plan)
            self.compiled.add(plan.controller)


def _plan(config: Config, controller: str, time_s: int, last: LivePlan | None) -> LivePlan:
    return LivePlanner(config, controller, {}).plan(time_s, last)


def _rehearse(config: Config, plan: LivePlan) -> None:
    reply_to(config, plan, {}, plan.first_s, is_compiled=True)
