"""A controllable generator: equation (11)."""

from pydantic import Field

from derscen.assets.kind import Asset, Part, Period
from derscen.schema.profiles import PowerProfile, PriceProfile


class Generator(Asset):
    max_kw: PowerProfile = Field(description="The highest power that it can produce.")
    cost: PriceProfile = Field(description="The cost of each kWh produced.")

    def build(self, period: Period) -> Part:
        output = period.variable(0, period.profile(self.max_kw))
        return Part(
            supply_kw=output,
            readings={"generator_kw": output},
            costs_per_hour={"fuel": period.varying(period.profile(self.cost)) * output},
        )
