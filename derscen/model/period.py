"""The period that assets state their physics on, which stands for all the periods of a clock."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from derscen.arrays import Floats
from derscen.assets.kind import Asset, Expression, Part, Values
from derscen.assets.uncertain import UncertainPower
from derscen.clock import FIRST_MONDAY_S, Clock, to_local_s
from derscen.lp.template import Template, refuse_array
from derscen.schema.profiles import Profile, ProfileValues
from derscen.schema.series import SeriesSpec
from derscen.schema.timetable import Timetable


class _Observed(NamedTuple):
    """An asset's uncertain power, and its columns."""

    power: UncertainPower
    value: Expression
    below_zero: Expression


class Built(NamedTuple):
    """An asset's part, with the columns of any uncertain power that it has."""

    name: str  # empty for the parts of the site as a whole
    part: Part
    observed: _Observed | None = None


class AnyPeriod(Template):
    """The `Period` that assets are built on."""

    def __init__(
        self, clock: Clock, series: ProfileValues, is_episode: bool, lists_begin_s: int | None
    ) -> None:
        super().__init__(clock.count)
        self.clock, self.hours, self.is_episode = clock, clock.step_hours, is_episode
        self._series, self._lists_begin_s = series, lists_begin_s
        self.misses: list[Expression] = []
        self._shared: dict[str, list[tuple[Expression, Floats, Floats]]] = {}
        self._power: UncertainPower | None = None  # of the asset that is being built
        self._observed: _Observed | None = None

    def blank(self) -> "AnyPeriod":
        return type(self)(self.clock, self._series, self.is_episode, self._lists_begin_s)

    def build(self, name: str, asset: Asset) -> Built:
        self._power, self._observed = asset.uncertain_power, None
        if self._power and self._power.problem:
            raise ValueError(self._power.problem)
        part = asset.build(self)
        if not isinstance(part, Part):
            raise ValueError(f"build returned {type(part).__name__}. Return a Part")
        if self._power and self._observed is None:
            raise ValueError("its model does not use its uncertain power. Use period.uncertain_kw()")
        if self._power and part.readings and self._power.quantity not in part.readings:
            part = replace(part, readings={**part.readings, self._power.quantity: self.uncertain_kw()})
        return Built(name, part, self._observed)

    def profile(self, profile: Profile) -> Floats:
        if isinstance(profile, Timetable):
            return profile.over(self.clock)
        if isinstance(profile, tuple) and not self.is_episode:
            begin_s = self._lists_begin_s
            local_begin_s = FIRST_MONDAY_S if begin_s is None else to_local_s(begin_s, self.clock.timezone)
            return np.take(profile, (self.clock.local_s - local_begin_s) // self.clock.step_s % len(profile))
        if isinstance(profile, SeriesSpec) and profile not in self._series:
            raise ValueError("a history is not known in advance. Take it from period.uncertain_kw()")
        values = self._series[profile] if isinstance(profile, SeriesSpec) else profile
        return np.broadcast_to(np.asarray(values, dtype=float), self.clock.count)

    def miss(self, level: Expression, lower: Values | None = None, upper: Values | None = None) -> Expression:
        miss = self.variable()
        self.misses.append(miss)
        if lower is not None:
            self.require(level + miss >= self.varying(lower))
        if upper is not None:
            self.require(level - miss <= self.varying(upper))
        return miss

    def uncertain_kw(self) -> Expression:
        if self._power is None:
            raise ValueError("it declares no uncertain power. Give it a property uncertain_power")
        if self._observed is None:
            self._observed = _Observed(self._power, self.variable(-np.inf), self.variable(0, 0))
            if not self._power.pattern.is_supply:  # or a modelled demand below zero would be a free supply
                self.require(self._observed.value + self._observed.below_zero >= 0)
        return self._observed.value + self._observed.below_zero

    def share_limit(
        self, name: str, use: Expression, lower: Values = -np.inf, upper: Values = np.inf
    ) -> None:
        refuse_array(use)
        self._shared.setdefault(name, []).append((use, self._by_period(lower), self._by_period(upper)))

    def require_shared_limits(self) -> None:
        """Where the assets give a limit different bounds, the tightest hold."""
        for shares in self._shared.values():
            uses, lower, upper = zip(*shares, strict=True)
            self.require(self.variable(np.max(lower, axis=0), np.min(upper, axis=0)) == sum(uses))
