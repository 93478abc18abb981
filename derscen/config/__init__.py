"""A study's config: its frozen schema, and a loader that reports every problem at once."""

from derscen.assets.demand import Demand
from derscen.assets.portfolio import Portfolio
from derscen.config.document import read_document
from derscen.config.load import config_from, load_config, with_values
from derscen.config.methods import Backtest, Risk, Sddp, Validation
from derscen.config.operation import Operation
from derscen.config.study import Config
from derscen.config.uncertainty import (
    FittedModel,
    GivenModel,
    GivenPrice,
    MarkovModel,
    MarkovPrice,
    Reference,
    Uncertainty,
)
from derscen.schema.horizon import Horizon
from derscen.schema.profiles import Profile
from derscen.schema.series import SeriesSpec
from derscen.schema.timetable import Timetable

__all__ = [
    "Backtest",
    "Config",
    "Demand",
    "FittedModel",
    "GivenModel",
    "GivenPrice",
    "Horizon",
    "MarkovModel",
    "MarkovPrice",
    "Operation",
    "Portfolio",
    "Profile",
    "Reference",
    "Risk",
    "Sddp",
    "SeriesSpec",
    "Timetable",
    "Uncertainty",
    "Validation",
    "config_from",
    "load_config",
    "read_document",
    "with_values",
]
