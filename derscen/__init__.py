"""Schedule distributed energy resources under uncertainty.

The names in `__all__` are the whole public API. Everything else may change between releases.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from derscen.errors import DerscenError, InputError, SolverError

if TYPE_CHECKING:
    from derscen.assets.kind import Asset, Part, Period, State
    from derscen.assets.registry import register_kind
    from derscen.assets.uncertain import UncertainPower
    from derscen.control.protocol import Controller, Observation
    from derscen.forecast.forecasters import Forecaster
    from derscen.model.conformance import check_kind
    from derscen.paper.live import Policy, load_policy
    from derscen.schema.profiles import (
        NumberProfile,
        PositiveProfile,
        PowerProfile,
        PriceProfile,
        TemperatureProfile,
    )
    from derscen.schema.series import History
    from derscen.schema.values import NonNegative, Number, Positive, Share
    from derscen.sddp.own.policy import Decision, Simulation, TrainedPolicy
    from derscen.sddp.own.stages import MarkovStage, StageModel
    from derscen.sddp.own.train import train
    from derscen.sddp.risk import MeanCVaR
    from derscen.sddp.stopping import PaperTest, StalledAndChecked
    from derscen.sddp.training import Settings
    from derscen.study import Results, Study

__version__ = "0.1.0"
__all__ = [
    "Asset",
    "Controller",
    "Decision",
    "DerscenError",
    "Forecaster",
    "History",
    "InputError",
    "MarkovStage",
    "MeanCVaR",
    "NonNegative",
    "Number",
    "NumberProfile",
    "Observation",
    "PaperTest",
    "Part",
    "Period",
    "Policy",
    "Positive",
    "PositiveProfile",
    "PowerProfile",
    "PriceProfile",
    "Results",
    "Settings",
    "Share",
    "Simulation",
    "SolverError",
    "StageModel",
    "StalledAndChecked",
    "State",
    "Study",
    "TemperatureProfile",
    "TrainedPolicy",
    "UncertainPower",
    "check_kind",
    "load_policy",
    "register_kind",
    "train",
]

# Imported on first use, so that a live decision does not wait for Pyomo.
_HOMES = {
    "assets.kind": ("Asset", "Part", "Period", "State"),
    "assets.registry": ("register_kind",),
    "schema.profiles": (
        "NumberProfile",
        "PositiveProfile",
        "PowerProfile",
        "PriceProfile",
        "TemperatureProfile",
    ),
    "schema.values": ("NonNegative", "Number", "Positive", "Share"),
    "assets.uncertain": ("UncertainPower",),
    "control.protocol": ("Controller", "Observation"),
    "forecast.forecasters": ("Forecaster",),
    "schema.series": ("History",),
    "model.conformance": ("check_kind",),
    "paper.live": ("Policy", "load_policy"),
    "sddp.own.policy": ("Decision", "Simulation", "TrainedPolicy"),
    "sddp.own.stages": ("MarkovStage", "StageModel"),
    "sddp.own.train": ("train",),
    "study": ("Results", "Study"),
    "sddp.risk": ("MeanCVaR",),
    "sddp.stopping": ("PaperTest", "StalledAndChecked"),
    "sddp.training": ("Settings",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"derscen.{module}"), name)
    raise AttributeError(f"module 'derscen' has no attribute {name!r}")
