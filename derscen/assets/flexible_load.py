"""A load that can move energy between periods: equations (6) to (8)."""

import numpy as np
from pydantic import Field

from derscen.arrays import Ints
from derscen.assets.kind import Asset, Part, Period, State
from derscen.clock import DAY_S, FIRST_MONDAY_S, HOUR_S
from derscen.schema.horizon import Horizon
from derscen.schema.profiles import PowerProfile
from derscen.schema.section import Problems
from derscen.schema.values import Positive, Share

MOVEMENT_WEIGHT = 0.7  # unlike a battery's, so that a choice between the two is not tied again
DEFAULT_RECOVERY_HOURS = 24


class FlexibleLoad(Asset):
    baseline_kw: PowerProfile = Field(description="The load before any shifting.")
    shift_limit: Share = Field(
        description="The share of the baseline that may be added or deferred in each period."
    )
    recovery_hours: Positive | None = Field(
        None,
        le=24 * 31,
        description="The length of the blocks, counted from midnight, in which shifts must sum to zero. By "
        "default it is a day with `operation`, and otherwise the horizon.",
    )

    @property
    def lookahead_hours(self) -> float:
        return (self.recovery_hours or DEFAULT_RECOVERY_HOURS) + 1  # a clock change adds an hour

    @property
    def follows_the_clock(self) -> bool:
        return self.recovery_hours is not None

    def build(self, period: Period) -> Part:
        baseline_kw = period.profile(self.baseline_kw)
        limit_kw = self.shift_limit * baseline_kw
        edges = np.flatnonzero(np.diff(self._blocks(period))) + 1
        blocks_kwh = np.split(limit_kw * period.hours, edges)
        done_kwh = np.concatenate([np.cumsum(block) - block for block in blocks_kwh])
        left_kwh = np.concatenate([np.cumsum(block[::-1])[::-1] for block in blocks_kwh])
        undoable_kwh = left_kwh - limit_kw * period.hours
        possible_kwh = np.minimum(done_kwh, left_kwh)
        if not period.is_episode:  # the first block may have begun before these periods did
            possible_kwh[: len(blocks_kwh[0])] = left_kwh[: len(blocks_kwh[0])]

        up, down = period.variable(0, limit_kw), period.variable(0, limit_kw)
        before = period.variable(-possible_kwh, possible_kwh)
        after = period.variable(-undoable_kwh, undoable_kwh)
        short, over = period.variable(), period.variable()

        shift_kw = up - down
        actual_kwh = before + shift_kw * period.hours
        period.require(after == actual_kwh + short - over)
        load_kw = period.varying(baseline_kw) + shift_kw
        return Part(
            supply_kw=-load_kw,
            readings={"shift_kw": shift_kw, "flexible_kw": load_kw},
            state=State(
                quantity="shifted_kwh",
                unit="kWh",
                incoming=before,
                outgoing=after,
                initial=0.0,
                miss=short + over,
                slack=short + over,
                actual=actual_kwh,
            ),
            passive_kw=-before / period.hours,
            sheddable_kw=load_kw,
            movement_kw=MOVEMENT_WEIGHT * (up + down),
        )

    def _blocks(self, period: Period) -> Ints:
        """A number for each period's block."""
        if period.is_episode and self.recovery_hours is None:
            return np.zeros(period.clock.count, dtype=int)
        block_s = round((self.recovery_hours or DEFAULT_RECOVERY_HOURS) * HOUR_S)
        local_s = np.maximum.accumulate(period.clock.local_s)  # a repeated hour reopens no block
        if block_s >= DAY_S:
            return (local_s - FIRST_MONDAY_S) // block_s
        return local_s - local_s % DAY_S % block_s

    def problems_over(self, horizon: Horizon, is_episode: bool) -> Problems:
        if self.recovery_hours is not None and self.recovery_hours < 2 * horizon.step_hours:
            yield (
                ("recovery_hours",),
                f"{self.recovery_hours:g} leaves no second period to recover in. "
                f"Use at least {2 * horizon.step_hours:g}",
            )
