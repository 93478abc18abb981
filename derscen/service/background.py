"""Plan in another process, so that no call waits for training, and no failure of it stops the service."""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from derscen.clock import Clock, iso
from derscen.config import Config
from derscen.errors import explained
from derscen.forecast.fitting import TooLittleHistory
from derscen.live.changes import Mark, marks_of
from derscen.live.planning import plan_site
from derscen.live.plans import LivePlan
from derscen.live.reply import answer_of, reply_to
from derscen.parallel.local import LocalWorkers
from derscen.service.stored_site import StoredSite

logger = logging.getLogger(__name__)

LOOK_EVERY_SECONDS = 5
LOOK_SECONDS_PER_SITE = 0.05  # so that a large fleet spends little of its time looking
CLOSE_EVERY_SECONDS = 0.1
LEAST_LEAD_S = 600  # the next plan is begun a period early, or at least this long and a second a site

Attempt = tuple[Clock, tuple[Mark, ...]]  # the period to plan for, and the data to plan on


class BackgroundPlanner:
    """Keeps plans at hand for the present time, which `present_s` gives, and for the period after.

    It stands aside between sites while a call holds `answering`, since the two share one core.
    """

    def __init__(
        self,
        sites: Sequence[StoredSite],
        present_s: Callable[[], int],
        answering: threading.Lock,
        shared_files: Sequence[Path],
    ) -> None:
        self._sites, self._present_s, self._answering = sites, present_s, answering
        self._shared_files, self._worker = shared_files, LocalWorkers(1)
        self._wanted, self._is_closed = threading.Event(), False
        self._thread = threading.Thread(target=self._run, name="planner", daemon=True)
        self._failed: dict[tuple[str, int], object] = {}  # by site and lead: what a failure was tried with
        self._is_looking = False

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
            self._wanted.wait(LOOK_EVERY_SECONDS + LOOK_SECONDS_PER_SITE * (len(self._sites) - 1))
            self._is_looking = True
            self._wanted.clear()
            self.look()
            self._is_looking = False

    def look(self) -> None:
        """Make whichever plans are wanted now, with every site's present one first."""
        sites = self._sites
        for lead_s in (0, max(sites[0].config.horizon.step_s, LEAST_LEAD_S, len(sites))):
            sites = [site for site in sites if not self._is_closed and self._is_planned(site, lead_s)]
        for site in self._sites:
            if site.fallback and not self._is_closed:
                try:
                    self._load_machine_code(site, site.fallback)
                except Exception:  # answers are only slower without it
                    logger.debug("the rule could not be compiled", exc_info=True)
                    return

    def _is_planned(self, site: StoredSite, lead_s: int) -> bool:
        """Make the plan for a time, unless it is at hand, or has already failed with the same data."""
        with self._answering:
            time_s, attempt = self._present_s() + lead_s, None
        try:
            last = site.plans.last_begun_by(time_s)
            if last and (_will_serve(site, last, time_s) if lead_s else last.is_current(site.config, time_s)):
                self._load_machine_code(site, last)
            elif (attempt := (site.period_at(time_s), marks_of(site.config))) == self._failed.get(
                (site.name, lead_s)
            ):
                return False
            else:
                level = logging.DEBUG if site.failure or site is not self._sites[0] else logging.INFO
                logger.log(level, "planning for %s", iso(time_s))
                task = partial(plan_site, site.config, site.controller, time_s, last, self._shared_files)
                plan = self._worker.run_apart(task)
                self._load_machine_code(site, plan)
                with suppress(OSError):  # it is kept in memory all the same
                    site.plans.keep(plan)
        except Exception as error:
            if not self._is_closed:
                self._note_failure(site, lead_s, attempt, error)
            return False
        if not lead_s:
            site.failure = None
        return True

    def _note_failure(self, site: StoredSite, lead_s: int, attempt: Attempt | None, error: Exception) -> None:
        logger.debug("planning failed", exc_info=True)
        # A worker that was killed may well succeed at the next look.
        self._failed[site.name, lead_s] = attempt if self._worker.is_started else None
        if not lead_s:
            is_new = isinstance(error, TooLittleHistory)
            trouble = "There is too little history to plan on yet" if is_new else "Planning failed"
            if not site.failure or site.failure[0] != trouble:
                logger.warning("%s%s. %s", site.name and f"{site.name}: ", trouble, explained(error))
            site.failure = trouble, explained(error)
            site.failed_marks = attempt[1] if attempt and not is_new else ()

    def _load_machine_code(self, site: StoredSite, plan: LivePlan) -> None:
        """Compiling would hold up answers, so the worker does it, and this process only loads the result."""
        if plan.controller not in site.compiled:
            self._worker.run_apart(partial(_rehearse, site.config, plan))
            _rehearse(site.config, plan)
            site.compiled.add(plan.controller)


def _will_serve(site: StoredSite, plan: LivePlan, time_s: int) -> bool:
    """A plan that is made early is made again for a new price or forecast, but not for each reading."""
    config = site.config
    histories, marks = config.histories(), zip(config.series(), plan.marks, marks_of(config), strict=True)
    return time_s < plan.next_plan_s and all(old == new or key in histories for key, old, new in marks)


def _rehearse(config: Config, plan: LivePlan) -> None:
    answer_of(reply_to(config, plan, {}, plan.first_s), is_compiled=True)
