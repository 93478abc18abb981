"""A hot-water tank with an electric heater, taken to be at one temperature throughout."""

import numpy as np
from pydantic import Field

from derscen.assets.kind import Asset, Part, Period
from derscen.assets.thermal import PREHEAT_HOURS, HeatStore, reversed_band
from derscen.assets.uncertain import UncertainPower
from derscen.schema.profiles import PositiveProfile, PowerProfile, Temperature, TemperatureProfile
from derscen.schema.section import Problems, rule
from derscen.schema.series import History
from derscen.schema.values import NonNegative, Positive

WATER_KWH_PER_LITRE_C = 4.186 / 3600


class WaterTank(Asset):
    litres: Positive = Field(description="The volume of water that it holds.")
    heater_kw: PowerProfile = Field(description="The highest electrical power that its heater can draw.")
    min_c: TemperatureProfile = Field(
        description="The lowest water temperature allowed at the end of a period."
    )
    max_c: TemperatureProfile = Field(
        description="The highest water temperature allowed at the end of a period."
    )
    initial_c: Temperature = Field(
        description="The water temperature at the start of a backtest or a fixed horizon."
    )
    draw_kw: PowerProfile | None = Field(
        None,
        description="The heat that is drawn off as hot water, if it is known in advance. Give either this "
        "or `history`.",
    )
    history: History | None = Field(
        None, description="The recorded heat drawn off, from which its uncertainty is learnt."
    )
    forecast: History | None = Field(
        None, description="Past and coming forecasts of an uncertain draw. This needs `operation`."
    )
    cop: PositiveProfile = Field(
        1.0, description="The coefficient of performance, which is the heat given for each kWh drawn."
    )
    loss_kw_per_c: NonNegative = Field(
        0.0, description="The tank's heat loss for each degree above the room's temperature."
    )
    room_c: TemperatureProfile = Field(20.0, description="The temperature around the tank.")

    @property
    def uncertain_power(self) -> UncertainPower | None:
        return UncertainPower(quantity="draw_kw") if self.history else None

    @property
    def lookahead_hours(self) -> float:
        return PREHEAT_HOURS

    def build(self, period: Period) -> Part:
        min_c, max_c = period.profile(self.min_c), period.profile(self.max_c)
        store = HeatStore(
            capacity_kwh_per_c=self.litres * WATER_KWH_PER_LITRE_C,
            loss_kw_per_c=self.loss_kw_per_c,
            around_c=period.profile(self.room_c),
            max_kw=period.profile(self.heater_kw),
            cop=period.profile(self.cop),
            min_c=min_c,
            max_c=max_c,
            initial_c=self.initial_c,
            taken_kw=0.0 if self.draw_kw is None else period.profile(self.draw_kw),
            # A draw that may come at any time can outrun the heater, so a thermostat keeps heat in hand.
            thermostat_c=(min_c + max_c) / 2 if self.history else None,
        )
        return store.part(period, "heater_kw", "tank_c", period.uncertain_kw() if self.history else 0.0)

    @rule
    def _draw_is_known_or_uncertain(self) -> Problems:
        choice = "draw_kw for a known draw or history for an uncertain one"
        if self.draw_kw is None and self.history is None:
            yield ("draw_kw",), f"missing. Give {choice}"
        elif self.draw_kw is not None and self.history is not None:
            yield ("history",), f"draw_kw is given too. Keep only one: {choice}"

    @rule
    def _band_is_open(self) -> Problems:
        if isinstance(self.min_c, float) and isinstance(self.max_c, float) and self.min_c > self.max_c:
            yield ("min_c",), reversed_band(self.min_c, self.max_c)

    @rule
    def _heater_can_keep_up(self) -> Problems:
        steady = [self.draw_kw, self.heater_kw, self.cop]
        if all(isinstance(each, float) for each in steady):
            draw_kw, heater_kw, cop = np.array(steady, dtype=float)
            if draw_kw > heater_kw * cop:
                yield (
                    ("draw_kw",),
                    f"{draw_kw:g} kW is drawn off without a break, and the heater gives only "
                    f"{heater_kw * cop:g}. Raise heater_kw, or give the draw as a timetable",
                )
