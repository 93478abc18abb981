"""A wind or solar site that can be curtailed: equation (9)."""

from typing import ClassVar

import numpy as np
from pydantic import Field

from derscen.assets.kind import Asset, Part, Period, Uncertain
from derscen.schema.series import History
from derscen.schema.values import Positive


class Site(Asset):
    source: ClassVar[str]

    capacity_kw: Positive = Field(description="The installed capacity.")
    history: History | None = Field(None, description="Recorded output, which is scaled to the capacity.")
    forecast: History | None = Field(None, description="Past and coming forecasts of the output.")

    def build(self, period: Period) -> Part:
        available, below_zero = period.variable(-np.inf), period.variable(0, 0)
        used = period.variable(0, self.capacity_kw)
        period.require(used <= available + below_zero)
        return Part(
            supply_kw=used,
            readings={f"{self.source}_used_kw": used, f"{self.source}_kw": available},
            uncertain=Uncertain(
                quantity=f"{self.source}_kw", observed=available, below_zero=below_zero, is_supply=True
            ),
            waste_kw=-used,  # curtailment, less the available power, which no decision changes
        )


class Wind(Site):
    source = "wind"


class Solar(Site):
    source = "solar"
