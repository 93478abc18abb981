"""A limit that several assets share, such as a hybrid inverter or a fuse."""

from collections import Counter
from collections.abc import Mapping

from pydantic import Field

from derscen.assets.kind import Asset
from derscen.assets.vehicle import Vehicle
from derscen.schema.profiles import PowerProfile, constants_of
from derscen.schema.section import Problems, Section
from derscen.schema.values import Text
from derscen.schema.wording import shown, suggest


class SharedLimit(Section):
    assets: tuple[Text, ...] = Field(
        min_length=1, description="The names of the assets that share the limit."
    )
    max_kw: PowerProfile = Field(description="The highest net power that they may supply or draw together.")

    def problems_among(self, assets: Mapping[str, Asset]) -> Problems:
        for name, count in Counter(self.assets).items():
            if name not in assets:
                fix = suggest(name, assets) if assets else "Add the asset first"
                yield ("assets",), f"the portfolio has no asset called {shown(name)}. {fix}"
            elif count > 1:
                yield ("assets",), f"{shown(name)} appears {count} times. List each asset once"
        members = {name: assets.get(name) for name in self.assets}
        most_kw = max(constants_of(self.max_kw), default=float("inf"))
        if all(isinstance(each, Vehicle) and not each.discharge_kw for each in members.values()):
            for name, vehicle in members.items():
                if isinstance(vehicle, Vehicle) and vehicle.min_charge_kw > most_kw:
                    yield (
                        ("max_kw",),
                        f"{most_kw:g} kW is below the min_charge_kw of {shown(name)}, so it could never "
                        "charge. Raise this, or lower that",
                    )
