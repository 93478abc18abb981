"""Tie a config's posted series to the store in a results folder."""

from copy import deepcopy
from pathlib import Path

from derscen.config.study import Config
from derscen.series.store import STORE_FILE, StoredSeries


def with_store(config: Config, folder: Path, *, with_all_histories: bool = False) -> Config:
    """A copy whose posted series read the store. In the service, readings extend every history."""
    histories = config.histories() if with_all_histories else {}
    keys = [key for key, spec in config.series().items() if spec.posted or key in histories]
    if not keys:
        return config
    config = deepcopy(config)
    for key in keys:
        config.series()[key].keep_in(StoredSeries(folder.absolute() / STORE_FILE, key))
    return config
