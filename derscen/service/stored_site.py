"""A live site whose series go on in the service's store, and which never plans while a call waits."""

import math
from contextlib import suppress
from pathlib import Path
from typing import Any

from derscen.clock import HOUR_S, Clock
from derscen.config import Config
from derscen.config.posted import stored_key, with_store
from derscen.data.loading import added_amount
from derscen.data.posted import posted_unit, stored_values
from derscen.errors import InputError
from derscen.live.changes import Mark, marks_of
from derscen.live.plans import LivePlan
from derscen.live.site import LiveSite, Turn
from derscen.service.journal import Values

LOOK_BACK_S = 6 * HOUR_S


class StoredSite(LiveSite):
    """The one site of a config that is no fleet has an empty name. A planner's thread keeps its plans."""

    def __init__(self, name: str, config: Config, store: Path, plans: Path, compiled: set[str]) -> None:
        super().__init__(with_store(config, store, site=name, with_all_histories=True), plans)
        self.name, self.compiled = name, compiled
        self.units = {
            key: posted_unit(config, key).name for key, spec in config.series().items() if spec.posted
        }
        for key in self.units:  # a fault in it should stop the start, and not each plan
            added_amount(config, key)
        self.failure: tuple[str, str] | None = None  # of the plan for the present: the trouble, and its cause
        self.failed_marks: tuple[Mark, ...] = ()  # of the data that it failed on, if new prices might help
        self.fallback: LivePlan | None = None  # the latest plan of self-consumption
        self._fallback_basis: object = None  # the period and the data that it is for
        self._power_keys = [each.history_key for each in config.portfolio.uncertain_series]
        self._has_market = config.market_price.history_key in config.series()

    def readings_of(self, turn: Turn) -> dict[str, Values]:
        """The state's readings that extend the histories, by their keys in the store."""
        if turn.reply is None:
            return {}
        period, reader, readings = self.period_at(turn.time_s), turn.reply.reader, dict[str, Values]()
        for power, powers_kw in reader.powers_kw.items():
            pairs = zip(
                self._read_periods(period, len(powers_kw)).starts_s.tolist(), powers_kw.tolist(), strict=True
            )
            readings[self._power_keys[power]] = {start_s: kw for start_s, kw in pairs if not math.isnan(kw)}
        if self._has_market and reader.has_market_price:
            price = float(turn.reply.now.measured.price_offsets[0])
            readings[self.config.market_price.history_key] = {period.first_s: price}
        return {stored_key(self.name, key): values for key, values in readings.items()}

    def _plan_for(self, time_s: int, warnings: list[str]) -> LivePlan:
        last, failure = self.plans.last_begun_by(time_s), self._standing_failure()
        if last and time_s < last.next_plan_s and not failure:
            return last
        trouble, cause = failure or ("The plan for this time is still being made", "")
        return self._fall_back(time_s, last, trouble, cause, warnings)

    def _standing_failure(self) -> tuple[str, str] | None:
        """A failure no longer stands once a profile has changed, since planning is then tried again."""
        failure, marks = self.failure, self.failed_marks
        with suppress(InputError):
            if failure and marks and self._of_profiles(marks) != self._of_profiles(marks_of(self.config)):
                return None
        return failure

    def _of_profiles(self, marks: tuple[Mark, ...]) -> list[Mark]:
        profiles = self.config.profile_keys()
        return [mark for key, mark in zip(self.config.series(), marks, strict=True) if key in profiles]

    def _emergency_plan(self, time_s: int, last: LivePlan | None) -> LivePlan:
        basis = self.period_at(time_s), self._of_profiles(marks_of(self.config))
        if self.fallback is None or self._fallback_basis != basis:
            self.fallback, self._fallback_basis = super()._emergency_plan(time_s, last), basis
        return self.fallback

    def _resting(self, time_s: int, warnings: list[str]) -> dict[str, Any]:
        unstored = "Until that is fixed, the readings in a state are not stored."
        return super()._resting(time_s, [*warnings, unstored])

    def _recorded_kw(self, time_s: int, power: int, count: int) -> list[float] | None:
        key, period = self._power_keys[power], self.period_at(time_s)
        if key not in self.config.series():
            return []
        clock = self._read_periods(period, count)
        # Earlier values tell how long each lasts, and which are impossible.
        stored = stored_values(self.config, key, clock, clock.first_s - LOOK_BACK_S, time_s + period.step_s)
        return [stored.posted.get(at, stored.measured.get(at, math.nan)) for at in range(count)]

    def _read_periods(self, period: Clock, count: int) -> Clock:
        """The periods that a state's latest readings are of."""
        end = int(self.config.knows_each_period)
        return period.part(end - count, end)
