"""The kinds of asset, each with the faults that make it impossible to schedule."""

from itertools import repeat

from pydantic import Field

from derscen.config.horizon import Horizon
from derscen.config.section import Problems, Section, rule
from derscen.config.series import History, PowerProfile, PriceProfile, SeriesSpec
from derscen.config.values import NonNegative, Positive, PositiveShare, Share
from derscen.config.wording import counted


class Asset(Section):
    def problems_over(self, horizon: Horizon) -> Problems:
        """The faults that show only against the horizon."""
        for key, value in vars(self).items():
            if isinstance(value, tuple) and len(value) != horizon.periods:
                split_decimals = len(value) == 2 * horizon.periods and all(map(float.is_integer, value))
                yield (
                    (key,),
                    f"{counted(len(value), 'value')} for {counted(horizon.periods, 'period')}. "
                    "Give one value a period, or a single number for all"
                    + (", and write decimals with a point" if split_decimals else ""),
                )


class Grid(Asset):
    import_limit_kw: PowerProfile = Field(description="The most that can be imported.")
    export_limit_kw: PowerProfile = Field(0.0, description="The most that can be exported.")
    import_price: PriceProfile = Field(description="The price paid per kWh imported.")
    export_price: PriceProfile | None = Field(
        None, description="The price earned per kWh exported; by default the import price."
    )

    @rule
    def _export_pays_no_more_than_import(self) -> Problems:
        buy, sell = self.import_price, self.export_price
        if sell is None or isinstance(buy, SeriesSpec) or isinstance(sell, SeriesSpec):
            return
        periods = max((len(price) for price in (buy, sell) if isinstance(price, tuple)), default=1)
        buys, sells = (price if isinstance(price, tuple) else repeat(price, periods) for price in (buy, sell))
        for period, (bought, sold) in enumerate(zip(buys, sells, strict=False), start=1):
            if sold > bought:
                when = f" in period {period}" if periods > 1 else ""
                yield (
                    ("export_price",),
                    f"{sold:g} is above the import price of {bought:g}{when}, so importing and exporting "
                    "at once would earn money. Lower it to import_price or below",
                )
                return


class Demand(Asset):
    load_kw: PowerProfile | None = Field(None, description="The demand, when it is known in advance.")
    history: History | None = Field(None, description="Recorded demand, when it is uncertain.")
    shedding_cost: NonNegative = Field(6.0, description="The cost per kWh of demand not served.")

    @rule
    def _is_known_or_uncertain(self) -> Problems:
        choice = "load_kw for a known demand or history for an uncertain one"
        if self.load_kw is None and self.history is None:
            yield ("load_kw",), f"missing. Give {choice}"
        elif self.load_kw is not None and self.history is not None:
            yield ("history",), f"load_kw is given too. Keep only one: {choice}"


class Storage(Asset):
    min_kwh: NonNegative = Field(0.0, description="The lowest level allowed.")
    max_kwh: NonNegative = Field(description="The highest level allowed.")
    initial_kwh: NonNegative = Field(description="The level before period 1.")
    final_kwh: NonNegative | None = Field(
        None, description="The level after the last period; by default the initial level."
    )
    power_kw: NonNegative = Field(description="The rating, for charging and discharging.")
    retention_per_hour: PositiveShare = Field(1.0, description="The share of the level left after an hour.")
    charge_efficiency: PositiveShare = Field(1.0, description="The share of energy drawn that is stored.")
    discharge_efficiency: PositiveShare = Field(
        1.0, description="The share of energy released that is delivered."
    )

    @property
    def target_kwh(self) -> float:
        return self.initial_kwh if self.final_kwh is None else self.final_kwh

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
                    f"{level_kwh:g} is outside min_kwh to max_kwh. "
                    f"Choose a level from {self.min_kwh:g} to {self.max_kwh:g}, or widen that range",
                )

    def problems_over(self, horizon: Horizon) -> Problems:
        """The levels within reach form an interval in every period, so following its ends is exact."""
        kept = self.retention_per_hour**horizon.step_hours
        gain_kwh = self.power_kw * horizon.step_hours * self.charge_efficiency
        drop_kwh = self.power_kw * horizon.step_hours / self.discharge_efficiency
        rounding_kwh = 1e-9 * max(1.0, self.initial_kwh, self.target_kwh)
        lowest_kwh = highest_kwh = self.initial_kwh
        for period in range(1, horizon.periods + 1):
            lowest_kwh = max(self.min_kwh, kept * lowest_kwh - drop_kwh)
            highest_kwh = min(self.max_kwh, kept * highest_kwh + gain_kwh)
            if highest_kwh < self.min_kwh - rounding_kwh:
                yield (
                    ("power_kw",),
                    f"{self.power_kw:g} kW cannot make up the standing loss: even at full charge the level "
                    f"falls below min_kwh in period {period}. Raise power_kw or retention_per_hour, "
                    "or lower min_kwh",
                )
                return
        if not lowest_kwh - rounding_kwh <= self.target_kwh <= highest_kwh + rounding_kwh:
            default = " (by default initial_kwh)" if self.final_kwh is None else ""
            yield (
                ("final_kwh",),
                f"the final level of {self.target_kwh:g} kWh{default} cannot be reached: after "
                f"{counted(horizon.periods, 'period')} the level lies between {lowest_kwh:g} and "
                f"{highest_kwh:g} kWh. Set final_kwh in that range, or raise power_kw",
            )


class FlexibleLoad(Asset):
    baseline_kw: PowerProfile = Field(description="The load before any shift.")
    shift_limit: Share = Field(description="The share of the baseline that a period may add or defer.")


class Generator(Asset):
    max_kw: PowerProfile = Field(description="The most that it can produce.")
    cost: PriceProfile = Field(description="The cost per kWh produced.")


class Site(Asset):
    capacity_kw: Positive = Field(description="The installed capacity.")
    history: History | None = Field(None, description="Recorded output, which is scaled to the capacity.")
