"""A battery: equations (2) to (5)."""

import numpy as np
from pydantic import Field

from derscen.arrays import Floats
from derscen.assets.cell import Cell
from derscen.assets.kind import Expression, Part, Period, State
from derscen.schema.horizon import Horizon
from derscen.schema.profiles import EnergyProfile, constants_of
from derscen.schema.section import Problems, rule
from derscen.schema.values import NonNegative, PositiveShare
from derscen.schema.wording import counted

RESERVE_LOOKAHEAD_HOURS = 48


class Storage(Cell):
    final_kwh: NonNegative | None = Field(
        None,
        description="The state of charge that a fixed horizon must end at. By default it is `initial_kwh`. "
        "Continuous operation has no such target.",
    )
    power_kw: NonNegative | None = Field(
        None,
        description="The power rating for charging and discharging. It is required unless `charge_kw` and "
        "`discharge_kw` are both given.",
    )
    charge_kw: NonNegative | None = Field(
        None, description="The power rating for charging. By default it is `power_kw`."
    )
    discharge_kw: NonNegative | None = Field(
        None, description="The power rating for discharging. By default it is `power_kw`."
    )
    retention_per_hour: PositiveShare = Field(
        1.0, description="The share of the stored energy that is left after an idle hour."
    )
    charge_from_grid: bool = Field(
        True,
        description="Whether it may charge from the grid. If not, it charges by no more than the site's "
        "wind, solar and generators give.",
    )
    export_to_grid: bool = Field(True, description="Whether its output may be exported.")
    reserve_kwh: EnergyProfile = Field(
        0.0, description="A backup reserve, which is used only where demand would otherwise be shed."
    )

    @property
    def lookahead_hours(self) -> float:
        return 0.0 if isinstance(self.reserve_kwh, float) else RESERVE_LOOKAHEAD_HOURS

    @property
    def target_kwh(self) -> float:
        return self.initial_kwh if self.final_kwh is None else self.final_kwh

    @property
    def ratings_kw(self) -> tuple[float, float]:
        """The ratings for charging and for discharging."""
        both_kw = self.power_kw or 0.0
        return (
            both_kw if self.charge_kw is None else self.charge_kw,
            both_kw if self.discharge_kw is None else self.discharge_kw,
        )

    def build(self, period: Period) -> Part:
        charge, discharge = (period.variable(0, rating_kw) for rating_kw in self.ratings_kw)
        lowest_kwh, highest_kwh = self._allowed_levels_kwh(period)
        before = period.variable(self.min_kwh, self.max_kwh)
        after = period.variable(lowest_kwh, highest_kwh)
        short, over = period.variable(), period.variable()

        stored_kw, drawn_kw = self.stored_kw(charge, discharge), charge - discharge
        actual_kwh = self.retention_per_hour**period.hours * before + stored_kw * period.hours
        period.require(after == actual_kwh + short - over)
        return Part(
            supply_kw=-drawn_kw,
            readings={"storage_kw": drawn_kw},
            costs_per_hour={"wear": self.wear_cost * discharge},
            is_battery=True,
            state=State(
                quantity="storage_kwh",
                unit="kWh",
                incoming=before,
                outgoing=after,
                initial=self.initial_kwh,
                miss=short + over,
                slack=short + over,
                actual=actual_kwh,
            ),
            passive_kw=self._evenly_to_target_kw(period, before) if period.is_episode else 0.0,
            exclusive=self.one_way_at_a_time(period, (charge, discharge), self.ratings_kw),
            # Losses count as waste, or avoiding curtailment would reward burning energy.
            waste_kw=drawn_kw - stored_kw,
            movement_kw=charge + discharge,
            charges_from_grid=self.charge_from_grid,
            exports_to_grid=self.export_to_grid,
            below_reserve_kwh=self._below_reserve_kwh(period, after),
        )

    def _below_reserve_kwh(self, period: Period, after: Expression) -> Expression | None:
        """Each period's reserve is raised to the level from which charging flat out meets all later ones."""
        if isinstance(self.reserve_kwh, float) and self.reserve_kwh <= self.min_kwh:
            return None
        reserve_kwh = np.maximum(period.profile(self.reserve_kwh), self.min_kwh)
        if reserve_kwh.max() > self.max_kwh:
            raise ValueError(f"reserve_kwh: {self._above_the_top(reserve_kwh.max())}")
        kept, gain_kwh, _ = self._in_one_period(period.hours)
        for index in reversed(range(len(reserve_kwh) - 1)):
            needed_kwh = min(self.max_kwh, (reserve_kwh[index + 1] - gain_kwh) / kept)
            reserve_kwh[index] = max(reserve_kwh[index], needed_kwh)
        below_kwh = period.variable(0, reserve_kwh - self.min_kwh)
        period.require(after + below_kwh >= period.varying(reserve_kwh))
        return below_kwh

    def _above_the_top(self, reserve_kwh: float) -> str:
        return f"{reserve_kwh:g} is above max_kwh, {self.max_kwh:g}. Lower it, or raise max_kwh"

    @rule
    def _reserve_fits(self) -> Problems:
        if (most_kwh := max(constants_of(self.reserve_kwh), default=0)) > self.max_kwh:
            yield ("reserve_kwh",), self._above_the_top(most_kwh)

    def _in_one_period(self, hours: float) -> tuple[float, float, float]:
        """The share of the level that is kept, and the most kWh that it can gain and drop."""
        (charge_kw, discharge_kw), (charging, discharging) = self.ratings_kw, self.efficiencies
        return (
            self.retention_per_hour**hours,
            charge_kw * hours * charging,
            discharge_kw * hours / discharging,
        )

    def _allowed_levels_kwh(self, period: Period) -> tuple[Floats, Floats]:
        """In an episode, only the levels from which the target can still be reached."""
        count = period.clock.count
        lowest_kwh, highest_kwh = np.full(count, self.min_kwh), np.full(count, self.max_kwh)
        if period.is_episode:
            kept, gain_kwh, drop_kwh = self._in_one_period(period.hours)
            lowest_kwh[-1] = highest_kwh[-1] = self.target_kwh
            for index in reversed(range(count - 1)):
                lowest_kwh[index] = max(self.min_kwh, (lowest_kwh[index + 1] - gain_kwh) / kept)
                highest_kwh[index] = min(self.max_kwh, (highest_kwh[index + 1] + drop_kwh) / kept)
        return np.minimum(lowest_kwh, highest_kwh), highest_kwh

    def _evenly_to_target_kw(self, period: Period, before: Expression) -> Expression:
        levels_kwh = np.linspace(self.initial_kwh, self.target_kwh, period.clock.count + 1)
        kept, (charging, discharging) = self.retention_per_hour**period.hours, self.efficiencies
        is_charging = levels_kwh[1:] >= kept * levels_kwh[:-1]
        kw_per_kwh = np.where(is_charging, 1 / charging, discharging) / period.hours
        return period.varying(kw_per_kwh) * (period.varying(levels_kwh[1:]) - kept * before)

    @rule
    def _has_both_ratings(self) -> Problems:
        own = [key for key in ("charge_kw", "discharge_kw") if getattr(self, key) is not None]
        if self.power_kw is None and len(own) < 2:
            yield ("power_kw",), "missing. Add power_kw: the rating; or both charge_kw and discharge_kw"
        elif self.power_kw is not None and len(own) == 2:
            yield (
                ("power_kw",),
                "it has no effect, because charge_kw and discharge_kw are both given. Remove it",
            )

    def problems_over(self, horizon: Horizon, is_episode: bool) -> Problems:
        """The levels within reach form an interval in every period, so following its ends is exact."""
        kept, gain_kwh, drop_kwh = self._in_one_period(horizon.step_hours)
        rating = "power_kw" if self.charge_kw is None else "charge_kw"
        rounding_kwh = 1e-9 * max(1.0, self.initial_kwh, self.target_kwh)
        lowest_kwh = highest_kwh = self.initial_kwh
        for period in range(1, horizon.periods + 1):
            lowest_kwh = max(self.min_kwh, kept * lowest_kwh - drop_kwh)
            highest_kwh = min(self.max_kwh, kept * highest_kwh + gain_kwh)
            if highest_kwh < self.min_kwh - rounding_kwh:
                yield (
                    (rating,),
                    f"{self.ratings_kw[0]:g} kW cannot make up the standing loss: even when charging at "
                    f"full power, the stored energy falls below min_kwh in period {period}. Raise {rating} "
                    "or retention_per_hour, or lower min_kwh",
                )
                return
        if is_episode and isinstance(self.reserve_kwh, float) and self.target_kwh < self.reserve_kwh:
            yield (
                ("reserve_kwh",),
                f"{self.reserve_kwh:g} is above the final stored energy of {self.target_kwh:g} kWh. Lower "
                "it, or raise final_kwh",
            )
        if is_episode and not lowest_kwh - rounding_kwh <= self.target_kwh <= highest_kwh + rounding_kwh:
            default = " (by default initial_kwh)" if self.final_kwh is None else ""
            yield (
                ("final_kwh",),
                f"the final stored energy of {self.target_kwh:g} kWh{default} cannot be reached: after "
                f"{counted(horizon.periods, 'period')} the stored energy can only be between {lowest_kwh:g} "
                f"and {highest_kwh:g} kWh. Set final_kwh in that range, or raise {rating}",
            )
