"""Working files: live plans, and the progress of a backtest. Whatever cannot be read is made again."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from derscen import __version__
from derscen.clock import Clock
from derscen.config import Config
from derscen.control.cuts import Cuts
from derscen.control.policy import RecursionPolicy, WindowPolicy
from derscen.control.predictive import Hedge
from derscen.control.rule import Thresholds
from derscen.control.window import Window
from derscen.forecast.dynamics import Dynamics, LeadRegressions
from derscen.forecast.linear import LinearModel
from derscen.forecast.markov import MarkovForecast
from derscen.lp.forms import AffineForms
from derscen.model.compiled import CompiledModel, Layout, SiteRules, Switch
from derscen.model.labels import Label
from derscen.model.terminal import Shortfalls
from derscen.sddp import archive
from derscen.sddp.archive import to_arrays
from derscen.simulate.schedule import Schedule

Strategy = WindowPolicy | RecursionPolicy | Hedge | Thresholds  # each makes a controller for a window

_PLAN_KEYS = {
    **dict.fromkeys(("seed", "horizon", "portfolio", "uncertainty", "operation", "sddp"), True),
    "backtest": {"start"},
}
_CLASSES = (
    *(Window, Shortfalls, CompiledModel, Layout, SiteRules, Switch, Label, AffineForms, Clock),
    *(
        MarkovForecast,
        Dynamics,
        LeadRegressions,
        LinearModel,
        WindowPolicy,
        RecursionPolicy,
        Cuts,
        Hedge,
        Thresholds,
        Schedule,
    ),
)


def from_arrays(arrays: Mapping[str, Any], *more_classes: type) -> Any:
    """Read a working file's arrays, or give None if they come from a release with other classes."""
    try:
        return archive.from_arrays(arrays, (*_CLASSES, *more_classes))
    except (KeyError, TypeError, ValueError):
        return None


def digest(value: Any) -> str:
    arrays = to_arrays((__version__, value))
    return hashlib.sha256(arrays["structure"].tobytes() + arrays["numbers"].tobytes()).hexdigest()[:32]


def window_digest(window: Window) -> str:
    """A hash that is equal for windows that differ only in their dates."""
    undated = replace(window.model, clock=replace(window.model.clock, first_s=0))
    return digest(replace(window, model=undated))


def config_digest(config: Config, *, whole: bool = False) -> str:
    """Hash what a plan rests on, or the whole config. A key left out can differ from its default."""
    include: Any = None if whole else _PLAN_KEYS
    sections = config.uncertainty, config.uncertainty.price, config.portfolio.demand, config.sddp
    given = [sorted(each.model_fields_set) for each in sections if each]
    values = config.model_dump(mode="json", include=include)
    return digest(json.dumps([values, given, config.portfolio.kind_digests], default=str))


def data_digest(config: Config) -> str:
    return digest([series.digest() for series in config.series().values()])
