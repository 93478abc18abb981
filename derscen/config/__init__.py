"""A study's config: its frozen schema, and a loader that reports every problem at once."""

from derscen.config.assets import Asset, Demand, FlexibleLoad, Generator, Grid, Site, Storage
from derscen.config.document import read_document
from derscen.config.horizon import Horizon
from derscen.config.load import config_from, load_config, with_values
from derscen.config.methods import Backtest, Risk, Sddp, Validation
from derscen.config.portfolio import Portfolio
from derscen.config.series import Profile, SeriesSpec
from derscen.config.study import Config
from derscen.config.uncertainty import (
    FittedModel,
    GivenModel,
    GivenPrice,
    MarkovPrice,
    Reference,
    Uncertainty,
)

__all__ = [
    "Asset",
    "Backtest",
    "Config",
    "Demand",
    "FittedModel",
    "FlexibleLoad",
    "Generator",
    "GivenModel",
    "GivenPrice",
    "Grid",
    "Horizon",
    "MarkovPrice",
    "Portfolio",
    "Profile",
    "Reference",
    "Risk",
    "Sddp",
    "SeriesSpec",
    "Site",
    "Storage",
    "Uncertainty",
    "Validation",
    "config_from",
    "load_config",
    "read_document",
    "with_values",
]
