"""A heat pump that keeps a building, of one heat capacity, within a comfort band."""

from pydantic import Field

from derscen.assets.kind import Asset, Part, Period
from derscen.assets.thermal import PREHEAT_HOURS, HeatStore, reversed_band
from derscen.schema.profiles import PositiveProfile, PowerProfile, Temperature, TemperatureProfile
from derscen.schema.section import Problems, rule
from derscen.schema.values import NonNegative, Positive


class HeatPump(Asset):
    max_kw: PowerProfile = Field(description="The highest electrical power that it can draw.")
    cop: PositiveProfile = Field(
        description="The coefficient of performance, which is the heat given for each kWh drawn."
    )
    loss_kw_per_c: NonNegative = Field(
        description="The building's heat loss for each degree above the outdoor temperature."
    )
    capacity_kwh_per_c: Positive = Field(description="The heat that warms the building by one degree.")
    outdoor_c: TemperatureProfile = Field(description="The outdoor temperature.")
    min_c: TemperatureProfile = Field(
        description="The lowest indoor temperature allowed at the end of a period."
    )
    max_c: TemperatureProfile = Field(
        description="The highest indoor temperature allowed at the end of a period."
    )
    initial_c: Temperature = Field(
        description="The indoor temperature at the start of a backtest or a fixed horizon."
    )

    @property
    def lookahead_hours(self) -> float:
        is_steady = all(
            isinstance(each, float) for each in (self.max_kw, self.cop, self.outdoor_c, self.min_c)
        )
        return 0.0 if is_steady else PREHEAT_HOURS

    def build(self, period: Period) -> Part:
        store = HeatStore(
            capacity_kwh_per_c=self.capacity_kwh_per_c,
            loss_kw_per_c=self.loss_kw_per_c,
            around_c=period.profile(self.outdoor_c),
            max_kw=period.profile(self.max_kw),
            cop=period.profile(self.cop),
            min_c=period.profile(self.min_c),
            max_c=period.profile(self.max_c),
            initial_c=self.initial_c,
        )
        return store.part(period, "heat_pump_kw", "indoor_c")

    @rule
    def _band_is_open(self) -> Problems:
        if isinstance(self.min_c, float) and isinstance(self.max_c, float) and self.min_c > self.max_c:
            yield ("min_c",), reversed_band(self.min_c, self.max_c)
