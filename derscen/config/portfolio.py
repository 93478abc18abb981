"""The assets behind one grid connection."""

from collections.abc import Iterator

from pydantic import Field

from derscen.assets.demand import Demand
from derscen.assets.flexible_load import FlexibleLoad
from derscen.assets.generator import Generator
from derscen.assets.grid import Grid
from derscen.assets.heat_pump import HeatPump
from derscen.assets.kind import Asset
from derscen.assets.site import Site, Solar, Wind
from derscen.assets.storage import Storage
from derscen.assets.vehicle import Vehicle
from derscen.config import limits
from derscen.config.section import Problems, Section, rule
from derscen.config.values import Text

_SERIES_NAMES = ("demand", "price")


class Portfolio(Section):
    """Each kind of named asset is a field. Nothing else in the model knows one kind from another."""

    grid: Grid = Field(description="The grid connection.")
    demand: Demand | None = Field(None, description="The demand that cannot be moved.")
    storage: dict[Text, Storage] = Field({}, description="Batteries and other stores, by name.")
    flexible_loads: dict[Text, FlexibleLoad] = Field({}, description="Loads that can shift in time, by name.")
    generators: dict[Text, Generator] = Field({}, description="Dispatchable generators, by name.")
    wind: dict[Text, Wind] = Field({}, description="Wind sites, by name.")
    solar: dict[Text, Solar] = Field({}, description="Solar sites, by name.")
    vehicles: dict[Text, Vehicle] = Field({}, description="Electric vehicles, by name.")
    heat_pumps: dict[Text, HeatPump] = Field({}, description="Heat pumps with their buildings, by name.")

    @property
    def uncertain_series_count(self) -> int:
        """Wind sites, solar sites and uncertain demand. Prices have a model of their own."""
        return len(self.wind) + len(self.solar) + bool(self.demand and self.demand.history)

    @property
    def only_one_wind_site_is_uncertain(self) -> bool:
        return len(self.wind) == self.uncertain_series_count == 1

    def named_assets(self) -> Iterator[tuple[str, str, Asset]]:
        """The kind, name and config of every asset that has a name."""
        for kind, assets in vars(self).items():
            if isinstance(assets, dict):
                yield from ((kind, name, asset) for name, asset in assets.items())

    @rule
    def _names_are_unique(self) -> Problems:
        kinds: dict[str, str] = {}
        for kind, name, asset in self.named_assets():
            if kinds.setdefault(name, kind) != kind:
                yield (kind, name), f"the name is also used under {kinds[name]}. Rename one of them"
            elif isinstance(asset, Site) and name in _SERIES_NAMES:
                yield (kind, name), f"results use this name for the {name} series. Rename the site"

    @rule
    def _size_is_within_limit(self) -> Problems:
        count = sum(1 for _ in self.named_assets())
        if count > limits.ASSETS:
            yield (), f"{count:,} assets are over the limit of {limits.ASSETS:,}. Merge similar ones"
