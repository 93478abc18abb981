"""The inflexible demand, known or uncertain."""

from pydantic import Field

from derscen.assets.kind import Asset, Part, Period
from derscen.assets.uncertain import UncertainPower
from derscen.schema.profiles import PowerProfile
from derscen.schema.section import Problems, rule
from derscen.schema.series import History
from derscen.schema.values import NonNegative


class Demand(Asset):
    load_kw: PowerProfile | None = Field(
        None, description="The demand, if it is known in advance. Give either this or `history`."
    )
    history: History | None = Field(
        None, description="The recorded demand, from which its uncertainty is learnt."
    )
    forecast: History | None = Field(
        None, description="Past and coming forecasts of an uncertain demand. This needs `operation`."
    )
    shedding_cost: NonNegative = Field(
        6.0,
        description="The cost of each kWh of demand that is not served. If it is left out, continuous "
        "operation sheds only what it cannot serve, and bills that at the default.",
    )

    @property
    def is_always_served(self) -> bool:
        """Whether continuous operation must serve all it can. A config that prices shedding allows it."""
        return "shedding_cost" not in self.model_fields_set

    @property
    def uncertain_power(self) -> UncertainPower | None:
        return UncertainPower(quantity="demand_kw") if self.history else None

    def build(self, period: Period) -> Part:
        load_kw = (
            period.uncertain_kw() if self.load_kw is None else period.varying(period.profile(self.load_kw))
        )
        return Part(supply_kw=-load_kw, readings={"demand_kw": load_kw}, sheddable_kw=load_kw)

    @rule
    def _is_known_or_uncertain(self) -> Problems:
        choice = "load_kw for a known demand or history for an uncertain one"
        if self.load_kw is None and self.history is None:
            yield ("load_kw",), f"missing. Give {choice}"
        elif self.load_kw is not None and self.history is not None:
            yield ("history",), f"load_kw is given too. Keep only one: {choice}"
