"""The whole configs that one config stands for: one for each site, option, or case of a sweep."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from itertools import product
from pathlib import Path
from typing import Any

from derscen.config.draft import Draft, as_data
from derscen.config.keys import value_at
from derscen.config.posted import with_store
from derscen.config.study import VARYING_SECTIONS, Config
from derscen.errors import InputError
from derscen.schema.units import converted

Values = Mapping[str, Any]  # by dotted key


class Variants:
    """Builds each as if it had a file of its own. Files in a sweep's values are relative to `base`."""

    def __init__(self, config: Config, base: Path = Path()) -> None:
        self._config, self._base = config, base
        one_site = config.model_copy(update=dict.fromkeys(VARYING_SECTIONS))
        self._data = as_data(one_site, keeps_given=True)
        for section in VARYING_SECTIONS:
            self._data.pop(section, None)
        self._site_keys = {f"{key}." for changes in config.sites.values() for key in changes}

    @property
    def site_names(self) -> list[str]:
        """A config that is no fleet has one site, with an empty name."""
        return list(self._config.sites) or [""]

    def config_of(self, site: str, values: Values | None = None, origin: str = "") -> Config:
        """A site's config, with further changes made after its own. `origin` names those in messages."""
        config, folder = self._built(site, values, origin), self._config.store_folder
        if values:
            with suppress(InputError):  # the changes may be what makes the site whole
                _scale_resized_plants(config, self._built(site))
        return with_store(config, folder, site=site) if folder else config

    def _built(self, site: str, values: Values | None = None, origin: str = "") -> Config:
        label = f"sites.{site}" if site else origin
        draft = Draft(deepcopy(self._data), label)
        own = self._config.sites.get(site, {})
        for key, value in own.items():
            draft.set_key(key, value, label, self._base)
        # An option that resizes an asset passes over the sites that do without it.
        removed = tuple(f"{key}." for key, value in own.items() if value is None)
        for key, value in (values or {}).items():
            if not key.startswith(removed):
                draft.set_key(key, value, origin, self._base, may_be_absent=self._differs_by_site(key))
        _start_no_fuller_than_full(draft.data, self._data)
        _unshare_removed_assets(draft.data, self._data)
        config = draft.finish(self._base)
        if config.operation is None:
            raise InputError(
                f"{label}: operation: missing, and this needs continuous operation. Keep that section"
            )
        return config

    def all_valid(self, cases: Mapping[str, Values]) -> Iterator[tuple[str, Config]]:
        """Each site's config in each case, under a dotted label. Those with problems are left out."""
        for (origin, values), site in product(cases.items(), self.site_names):
            with suppress(InputError):
                label = ".".join(filter(None, [origin, site and f"sites.{site}"]))
                yield label, self.config_of(site, values, origin)

    def _differs_by_site(self, key: str) -> bool:
        """If so, some sites may lack what an option takes away from them all."""
        return any(own.startswith(f"{key}.") or f"{key}.".startswith(own) for own in self._site_keys)


def sweep_cases(config: Config) -> list[dict[str, Any]]:
    if not config.sweep:
        raise InputError("sweep: missing. Add the values to try, such as sweep: {seed: [1, 2]}")
    return [dict(zip(config.sweep, values, strict=True)) for values in product(*config.sweep.values())]


def shared_files(configs: Iterable[Config]) -> list[Path]:
    """The files that are worth keeping in memory: those that the series of several sites read."""
    readers: Counter[Path] = Counter()
    for series in {frozenset(config.series().values()) for config in configs}:
        readers.update({path for each in series for path in each.source().paths()})
    return [path for path, count in readers.items() if count > 1]


def _scale_resized_plants(config: Config, unchanged: Config) -> None:
    """More solar gives more power: the same history still describes the plant as it was."""
    series, former_series, former = config.series(), unchanged.series(), unchanged.histories()
    for name, uncertain in config.histories().items():
        if name in former and former[name].capacity_kw != uncertain.capacity_kw:
            for key in uncertain.series_keys:
                if key in series and series[key] == former_series.get(key):
                    series[key].come_from_plant_of(former[name].capacity_kw)


def _start_no_fuller_than_full(data: dict[str, Any], unchanged: dict[str, Any]) -> None:
    """A battery that is only made smaller than its initial level starts full."""
    batteries = value_at(data, ("portfolio", "storage"))
    for name, keys in batteries.items() if isinstance(batteries, dict) else ():
        initial_kwh = value_at(unchanged, ("portfolio", "storage", name, "initial_kwh"))
        with suppress(ValueError, TypeError, KeyError):  # validation explains these
            if keys["initial_kwh"] == initial_kwh > converted(keys["max_kwh"], "max_kwh", None) >= 0:
                keys["initial_kwh"] = keys["max_kwh"]


def _unshare_removed_assets(data: dict[str, Any], unchanged: dict[str, Any]) -> None:
    """An asset that is taken away leaves the limits that it shared."""
    limits = value_at(data, ("portfolio", "shared_limits"))
    if not isinstance(limits, dict):
        return
    removed = _names(unchanged) - _names(data)
    for name, keys in list(limits.items()):
        if isinstance(assets := value_at(keys, ("assets",)), list) and removed & set(map(str, assets)):
            keys["assets"] = [asset for asset in assets if str(asset) not in removed]
            if not keys["assets"]:
                del limits[name]


def _names(data: dict[str, Any]) -> set[str]:
    return {name for named in data["portfolio"].values() if isinstance(named, dict) for name in named}
