"""A live site that keeps what it is told, and never plans while a call waits."""

import logging
import math
import sqlite3
import threading
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from derscen.clock import HOUR_S, Clock
from derscen.config import Config
from derscen.config.posted import with_store
from derscen.control.protocol import Controller
from derscen.data.loading import added_amount
from derscen.data.posted import posted_unit, stored_values
from derscen.errors import InputError, StateError
from derscen.live.changes import marks_of
from derscen.live.plans import LivePlan
from derscen.live.readings import as_list, reading_in
from derscen.live.reply import Reply, reply_to
from derscen.live.site import LiveSite
from derscen.live.state import time_of
from derscen.results.folder import ResultsFolder
from derscen.schema.wording import shown, suggest
from derscen.series.store import STORE_FILE
from derscen.service.background import BackgroundPlanner
from derscen.service.journal import Journal, Latest
from derscen.service.posts import WRONG_YEAR, YEARS, read_values
from derscen.service.saving import Opening

logger = logging.getLogger(__name__)

LOOK_BACK_S = 6 * HOUR_S


class UnknownSeries(InputError):
    """Values were posted to a key that does not take them."""


class ServedSite(LiveSite):
    """Its clock is that of the latest state, so a replay of the past is served just as the present is."""

    def __init__(self, config: Config, folder: ResultsFolder) -> None:
        super().__init__(
            with_store(config, folder.path, with_all_histories=True), folder.private_path("plans")
        )
        self.units = {
            key: posted_unit(config, key).name for key, spec in config.series().items() if spec.posted
        }
        for key in self.units:  # a fault in it should stop the start, and not each plan
            added_amount(config, key)
        self.store_path: Path = folder.path / STORE_FILE
        self.journal = Journal(self.store_path)
        self.latest: Latest | None = self.journal.latest()
        self.background = BackgroundPlanner(self, self.present_s)
        self._lock = threading.Lock()
        self._is_recorded = False  # whether the readings of the state in hand have been dealt with
        self._fallback_basis: object = None  # the period and the data that the latest fallback is for

    def present_s(self) -> int:
        latest = self.latest
        return int(latest.time_s + time.time() - latest.answered_s if latest else time.time())

    def decide(self, state: Any, own: Controller | None = None) -> dict[str, Any]:
        with self._lock:
            time_s = time_of(state, self.config.horizon.timezone)[0]
            if datetime.fromtimestamp(time_s, UTC).year not in YEARS:
                raise StateError(f"time: is {shown(state['time'])}, and {WRONG_YEAR}.")
            self._is_recorded = False
            answer, earlier = super().decide(state), self.latest.answer["warnings"] if self.latest else ()
            if not self._is_recorded:
                answer["warnings"].append("Until that is fixed, the readings in a state are not stored.")
            try:
                self.latest = self.journal.record_answer(answer, time_s)
            except sqlite3.Error as error:
                answer["warnings"] = list(dict.fromkeys([*answer["warnings"], self.store_failed(error)]))
                self.latest = Latest(answer, time_s, time.time())
        self.background.wake()
        for warning in answer["warnings"]:
            if warning not in earlier:
                logger.warning(warning)
        return answer

    def post(self, key: str, body: Any) -> dict[str, Any]:
        if key not in self.units:
            fix = suggest(key, self.units) if self.units else "Add `posted: true` to a series in the config."
            if key in self.config.series():
                fix = "Add `posted: true` to it in the config, and start the service again."
            raise UnknownSeries(f"{key}: is not a posted series. {fix}")
        zone = self.config.series()[key].timezone or self.config.horizon.timezone
        values, warnings = read_values(body, zone)
        self.journal.post(key, values)
        self.background.wake()
        return {"stored": len(values), "unit": self.units[key], "warnings": warnings}

    def store_failed(self, error: Exception) -> str:
        return f"{self.store_path} cannot be used ({error}), so nothing is stored. Check the disk's space."

    def close(self) -> None:
        self.background.close()
        self.journal.close()

    def _plan_for(self, time_s: int, warnings: list[str]) -> LivePlan:
        last, failure = self.plans.last_begun_by(time_s), self.background.failure
        if last and time_s < last.next_plan_s and not failure:
            return last
        trouble, cause = failure or ("The plan for this time is still being made", "")
        return self._fall_back(time_s, last, trouble, cause, warnings)

    def _emergency_plan(self, time_s: int, last: LivePlan | None) -> LivePlan:
        marks = zip(self.config.series(), marks_of(self.config), strict=True)
        profiles = self.config.profile_keys()
        basis = self.period_at(time_s), [mark for key, mark in marks if key in profiles]
        if self.background.fallback is None or self._fallback_basis != basis:
            self.background.fallback, self._fallback_basis = super()._emergency_plan(time_s, last), basis
        return self.background.fallback

    def _reply(self, plan: LivePlan, state: Any, time_s: int, own: Controller | None) -> Reply:
        period = self.period_at(time_s)
        keys = [each.history_key for each in self.config.portfolio.uncertain_series]

        def recorded_kw(power: int, count: int) -> list[float]:
            if keys[power] not in self.config.series():
                return []
            clock = self._read_periods(period, count)
            # Earlier values tell how long each lasts, and which are impossible.
            stored = stored_values(
                self.config, keys[power], clock, clock.first_s - LOOK_BACK_S, time_s + period.step_s
            )
            return [stored.posted.get(at, stored.measured.get(at, math.nan)) for at in range(count)]

        is_compiled = plan.controller in self.background.compiled
        reply = reply_to(self.config, plan, state, time_s, is_compiled=is_compiled, recorded_kw=recorded_kw)
        readings: dict[str, Mapping[int, float]] = {}
        for power, powers_kw in reply.reader.powers_kw.items():
            starts_s = self._read_periods(period, len(powers_kw)).starts_s.tolist()
            pairs = zip(starts_s, powers_kw.tolist(), strict=True)
            readings[keys[power]] = {start_s: kw for start_s, kw in pairs if not math.isnan(kw)}
        if (key := self.config.market_price.history_key) in self.config.series():
            readings[key] = self._market_price(state, reply, period)
        try:
            self.journal.record_readings(readings, Opening.of(reply, self.config.knows_each_period))
        except sqlite3.Error as error:
            reply.answer["warnings"].append(self.store_failed(error))
        self._is_recorded = True
        return reply

    def _market_price(self, state: Any, reply: Reply, period: Clock) -> dict[int, float]:
        """The market price that the state's own price tells, unless the answer has set that aside."""
        key = "import_price" if self.config.uncertainty.price_factors[0] else "export_price"
        price = reading_in((as_list(state.get(key)) or [None])[-1], key, self.config.currency)
        is_used = math.isclose(price, reply.answer[key], abs_tol=1e-9)
        return {period.first_s: float(reply.now.measured.price_offsets[0])} if is_used else {}

    def _read_periods(self, period: Clock, count: int) -> Clock:
        """The periods that a state's latest readings are of."""
        end = int(self.config.knows_each_period)
        return period.part(end - count, end)
