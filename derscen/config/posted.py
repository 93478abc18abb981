"""Tie a config's posted series to the store in a results folder."""

from copy import deepcopy
from pathlib import Path

from derscen.config.study import Config
from derscen.series.store import STORE_FILE, StoredSeries


def with_store(config: Config, folder: Path, *, site: str = "", with_all_histories: bool = False) -> Config:
    """A copy whose posted series read the store. In the service, readings extend every history."""
    if config.sites or config.compare or config.sweep:
        config = config.with_store_folder(folder)
    histories = config.histories() if with_all_histories else {}
    keys = [key for key, spec in config.series().items() if spec.posted or key in histories]
    if not keys:
        return config
    config = deepcopy(config)
    for key in keys:
        config.series()[key].keep_in(StoredSeries(folder.absolute() / STORE_FILE, stored_key(site, key)))
    return config


def stored_key(site: str, key: str) -> str:
    """What the store calls a series. The one site of a config that is no fleet has an empty name."""
    return f"sites.{site}.{key}" if site else key
