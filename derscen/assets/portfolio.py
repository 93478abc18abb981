"""The assets behind one grid connection."""

import sys
from collections.abc import Iterator, Mapping
from functools import cache
from types import GenericAlias
from typing import Any, get_args, get_origin

from pydantic import ConfigDict, Field, ValidationInfo, create_model, model_validator
from pydantic.fields import FieldInfo

from derscen.assets.demand import Demand
from derscen.assets.flexible_load import FlexibleLoad
from derscen.assets.generator import Generator
from derscen.assets.grid import Grid
from derscen.assets.heat_pump import HeatPump
from derscen.assets.kind import Asset
from derscen.assets.registry import (
    REPLACEABLE_KEYS,
    code_digest,
    register_installed,
    register_kind,
    registered,
)
from derscen.assets.shared_limit import SharedLimit
from derscen.assets.site import Solar, Wind
from derscen.assets.storage import Storage
from derscen.assets.uncertain import DEMAND, PRICE, UncertainSeries
from derscen.assets.vehicle import Vehicle
from derscen.assets.water_tank import WaterTank
from derscen.errors import InputError
from derscen.schema import limits
from derscen.schema.section import FAULTY, Problems, Section, as_validation_error, dotted, rule, walk
from derscen.schema.timetable import Timetable
from derscen.schema.values import Text

# A state may hold these keys, and an answer always holds its own, even where no asset has them.
STATE_KEYS = ("storage_kwh", "shifted_kwh", "vehicle_kwh", "indoor_c", "wind_kw", "solar_kw")
EPISODE_SET_POINT_KEYS = ("storage_kw", "shift_kw", "generator_kw", "wind_used_kw", "solar_used_kw")
SET_POINT_KEYS = (*EPISODE_SET_POINT_KEYS, "vehicle_kw", "heat_pump_kw")


class Portfolio(Section):
    """Most built-in kinds are fields. Other registered kinds are extra keys, held to the same rules."""

    model_config = ConfigDict(extra="allow")

    grid: Grid = Field(description="The grid connection and its tariff.")
    demand: Demand | None = Field(None, description="The demand that cannot be moved in time.")
    storage: dict[Text, Storage] = Field({}, description="The batteries and other energy stores, by name.")
    flexible_loads: dict[Text, FlexibleLoad] = Field(
        {}, description="The loads that can be shifted in time, by name."
    )
    generators: dict[Text, Generator] = Field({}, description="The dispatchable generators, by name.")
    wind: dict[Text, Wind] = Field({}, description="The wind turbines or farms, by name.")
    solar: dict[Text, Solar] = Field({}, description="The solar arrays, by name.")
    vehicles: dict[Text, Vehicle] = Field({}, description="The electric vehicles, by name.")
    heat_pumps: dict[Text, HeatPump] = Field(
        {}, description="The heat pumps, each with its building, by name."
    )
    shared_limits: dict[Text, SharedLimit] = Field(
        {}, description="The power limits that several assets share, such as an inverter or a fuse, by name."
    )

    @classmethod
    def known_fields(cls, wanted: object = None) -> Mapping[str, FieldInfo]:
        if (
            wanted is not None
            and wanted not in cls.model_fields
            and wanted not in registered().keys() - REPLACEABLE_KEYS
        ):
            register_installed()
        return cls.model_fields | _own_kinds().model_fields

    @model_validator(mode="before")
    @classmethod
    def _read_own_kinds(cls, data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, Mapping) or data.keys() <= cls.model_fields.keys():
            return data
        others = {key: value for key, value in data.items() if key not in cls.model_fields}
        unknown = [key for key in others if key not in cls.known_fields(key) and others[key] is not FAULTY]
        if broken := [key for key in unknown if key in register_installed()]:
            raise as_validation_error(((key,), register_installed()[key]) for key in broken)
        own = _own_kinds().model_validate(others, context=info.context)
        kept = {key: value for key, value in data.items() if key not in others}
        return kept | {key: assets for key, assets in own if assets}

    def __getstate__(self) -> dict[Any, Any]:
        """A worker imports each class by name, and would die of one that it cannot find."""
        for key, kind in self._own_classes.items():
            if "<locals>" in kind.__qualname__ or not hasattr(sys.modules.get(kind.__module__), "__file__"):
                raise InputError(
                    f"portfolio.{key}: worker processes cannot import {kind.__qualname__}. "
                    "Define it at the top level of a module, or use one worker."
                )
        return super().__getstate__()

    @property
    def _own_classes(self) -> dict[str, type[Asset]]:
        return {key: type(next(iter(assets.values()))) for key, assets in (self.model_extra or {}).items()}

    @property
    def kind_digests(self) -> dict[str, str]:
        """A hash of the code of each kind in use that is not built in."""
        return {key: code_digest(kind) for key, kind in self._own_classes.items()}

    @property
    def uncertain_series(self) -> list[UncertainSeries]:
        """The assets' uncertain powers, in the order of the compiled model. Prices are not among them."""
        assets = [(f"portfolio.{kind}.{name}", name, asset) for kind, name, asset in self.named_assets()]
        assets += [("portfolio.demand", DEMAND.name, self.demand)] if self.demand else []
        return [
            UncertainSeries(key, name, power.pattern, power.capacity_kw)
            for key, name, asset in assets
            if (power := asset.uncertain_power)
        ]

    @property
    def has_wind(self) -> bool:
        return any(series.pattern.is_windy for series in self.uncertain_series)

    @property
    def only_one_wind_site_is_uncertain(self) -> bool:
        return self.has_wind and len(self.uncertain_series) == 1

    @property
    def keys_of_the_fit(self) -> list[str]:
        """The dotted keys under which a change makes the fitted models of the powers stale."""
        kinds = dict.fromkeys(kind for kind, _, asset in self.named_assets() if asset.uncertain_power)
        return [*(f"portfolio.{kind}" for kind in kinds), "portfolio.demand.history"]

    @property
    def keys_for_episodes(self) -> list[str]:
        """The keys that are set, and that continuous operation has no use for."""
        return [
            f"portfolio.storage.{name}.final_kwh"
            for name, battery in self.storage.items()
            if battery.final_kwh is not None
        ]

    @property
    def keys_on_the_clock(self) -> list[str]:
        """The timetables, and the assets whose model of an episode depends on when that begins."""
        return [
            dotted(path)
            for path, value in walk(self, ("portfolio",))
            if isinstance(value, Timetable) or (isinstance(value, Asset) and value.follows_the_clock)
        ]

    def named_assets(self) -> Iterator[tuple[str, str, Asset]]:
        """The kind, name and config of every asset that has a name."""
        for kind, assets in self:
            if isinstance(assets, dict) and kind != "shared_limits":
                yield from ((kind, name, asset) for name, asset in assets.items())

    @property
    def own_kinds(self) -> dict[str, Asset]:
        """One asset of each kind that is not built in, by the kind's key."""
        return {
            kind: asset
            for kind, _, asset in self.named_assets()
            if not type(asset).__module__.startswith("derscen.")
        }

    @rule
    def _names_are_unique(self) -> Problems:
        kinds: dict[str, str] = {}
        for kind, name, asset in self.named_assets():
            if kinds.setdefault(name, kind) != kind:
                yield (kind, name), f"the name is also used under {kinds[name]}. Rename one of them"
            elif name in (DEMAND.name, PRICE.name) and asset.uncertain_power:
                yield (kind, name), f"results use this name for the {name} series. Rename the site"

    @rule
    def _shared_limits_name_assets(self) -> Problems:
        assets = {name: asset for _, name, asset in self.named_assets()}
        kinds = [
            key for key, field in type(self).model_fields.items() if get_origin(field.annotation) is dict
        ]
        if all(isinstance(getattr(self, kind), dict) for kind in kinds):  # a faulty kind stops this check
            for name, limit in self.shared_limits.items():
                yield from (
                    (("shared_limits", name, *key), text) for key, text in limit.problems_among(assets)
                )

    @rule
    def _uncertain_powers_are_well_declared(self) -> Problems:
        for kind, name, asset in self.named_assets():
            if (power := asset.uncertain_power) and power.problem:
                yield (kind, name), power.problem

    @rule
    def _size_is_within_limit(self) -> Problems:
        count = sum(1 for _ in self.named_assets())
        if count > limits.ASSETS:
            yield (), f"{count:,} assets are over the limit of {limits.ASSETS:,}. Merge similar ones"


def _own_kinds() -> type[Section]:
    return _section_of(
        *sorted(item for item in registered().items() if item[0] not in Portfolio.model_fields)
    )


@cache
def _section_of(*kinds: tuple[str, Any]) -> type[Section]:
    fields: dict[str, Any] = {}
    for key, kind in kinds:
        kind.model_rebuild()  # an extra key is dumped by its class's own schema, which is otherwise deferred
        fields[key] = (
            GenericAlias(dict, (Text, kind)),
            Field({}, description=f"Assets of the kind {kind.__name__}, by name."),
        )
    return create_model("OwnKinds", __base__=Section, **fields)


for _key, _field in Portfolio.model_fields.items():
    if get_origin(_field.annotation) is dict and issubclass(_kind := get_args(_field.annotation)[1], Asset):
        register_kind(_key, _kind)
register_kind("water_tanks", WaterTank)
