"""A wind or solar asset that can be curtailed: equation (9)."""

from typing import ClassVar

from pydantic import Field

from derscen.assets.kind import Asset, Part, Period
from derscen.assets.uncertain import PatternName, UncertainPower
from derscen.schema.series import History
from derscen.schema.values import Positive


class Site(Asset):
    source: ClassVar[PatternName]

    capacity_kw: Positive = Field(description="The installed capacity.")
    history: History | None = Field(
        None,
        description="The recorded output, which is scaled to `capacity_kw`. It is required unless the "
        "policy model is `given`.",
    )
    forecast: History | None = Field(
        None, description="Past and coming forecasts of the output. This needs `operation`."
    )

    @property
    def uncertain_power(self) -> UncertainPower:
        return UncertainPower(quantity=f"{self.source}_kw", like=self.source, capacity_kw=self.capacity_kw)

    def build(self, period: Period) -> Part:
        available, used = period.uncertain_kw(), period.variable(0, self.capacity_kw)
        period.require(used <= available)
        return Part(
            supply_kw=used,
            readings={f"{self.source}_used_kw": used, f"{self.source}_kw": available},
            curtailed_kw=available - used,
            waste_kw=-used,  # curtailment, less the available power, which no decision changes
        )


class Wind(Site):
    source = "wind"


class Solar(Site):
    source = "solar"
