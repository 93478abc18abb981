"""What batteries and vehicles share: a store of energy that loses some on the way in and out."""

from pydantic import Field

from derscen.assets.kind import Asset, Expression, Period
from derscen.schema.section import Problems, rule
from derscen.schema.values import NonNegative, PositiveShare


class Cell(Asset):
    min_kwh: NonNegative = Field(0.0, description="The lowest state of charge allowed.")
    max_kwh: NonNegative = Field(
        description="The highest state of charge allowed, which is usually the usable capacity."
    )
    initial_kwh: NonNegative = Field(
        description="The state of charge at the start of a backtest or a fixed horizon."
    )
    charge_efficiency: PositiveShare = Field(1.0, description="The share of the energy drawn that is stored.")
    discharge_efficiency: PositiveShare = Field(
        1.0, description="The share of the energy released that is delivered."
    )
    round_trip_efficiency: PositiveShare | None = Field(
        None,
        description="The product of the two efficiencies, which may be given in their place. Each is then "
        "its square root.",
    )
    wear_cost: NonNegative = Field(0.0, description="The cost of degradation for each kWh delivered.")

    @property
    def efficiencies(self) -> tuple[float, float]:
        """The efficiencies of charging and of discharging."""
        if self.round_trip_efficiency is None:
            return self.charge_efficiency, self.discharge_efficiency
        return self.round_trip_efficiency**0.5, self.round_trip_efficiency**0.5

    def stored_kw(self, charge: Expression, discharge: Expression) -> Expression:
        charging, discharging = self.efficiencies
        return charging * charge - discharge / discharging

    def one_way_at_a_time(
        self, period: Period, flows: tuple[Expression, Expression], ratings_kw: tuple[float, float]
    ) -> tuple[Expression, Expression] | None:
        """The pair of flows to keep apart, if charging while discharging could burn energy.

        It also limits the LP to splitting the period between the two, which tightens the relaxation.
        """
        (charge, discharge), (charge_kw, discharge_kw) = flows, ratings_kw
        if min(self.efficiencies) == 1 or not (charge_kw and discharge_kw):
            return None
        period.require(charge + charge_kw / discharge_kw * discharge <= charge_kw)
        return flows

    @rule
    def _efficiency_is_given_once(self) -> Problems:
        if self.round_trip_efficiency is not None:
            for key in ("charge_efficiency", "discharge_efficiency"):
                if getattr(self, key) != 1:
                    yield (key,), "round_trip_efficiency is given too. Keep only one of them"

    @rule
    def _levels_are_in_range(self) -> Problems:
        if self.min_kwh > self.max_kwh:
            yield ("min_kwh",), f"{self.min_kwh:g} is above max_kwh, {self.max_kwh:g}. Swap or correct them"
            return
        for key in ("initial_kwh", "final_kwh"):
            level_kwh = vars(self).get(key)
            if level_kwh is not None and not self.min_kwh <= level_kwh <= self.max_kwh:
                yield (
                    (key,),
                    f"{level_kwh:g} is outside min_kwh to max_kwh. Choose a value from {self.min_kwh:g} to "
                    f"{self.max_kwh:g}, or widen that range",
                )
