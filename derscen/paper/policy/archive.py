"""A portfolio's policy as plain arrays."""

from collections.abc import Mapping
from typing import Any

from derscen.forecast.process import PowerProcess, PriceChain
from derscen.lp import LinearProgram
from derscen.model.compiled import Label, PeriodModel, PortfolioModel, Switch
from derscen.paper.policy.policy import CutPolicy
from derscen.sddp.archive import from_arrays, to_arrays
from derscen.sddp.problem import Outcomes

POLICY_FILE = "sddp/policy.npz"

# The only classes that a file can name. These names and their fields are part of the stored format.
_CLASSES = (
    CutPolicy,
    PortfolioModel,
    PeriodModel,
    LinearProgram,
    PowerProcess,
    Outcomes,
    PriceChain,
    Label,
    Switch,
)


def policy_to_arrays(policy: CutPolicy) -> dict[str, Any]:
    return to_arrays(policy)


def policy_from_arrays(arrays: Mapping[str, Any]) -> CutPolicy:
    return from_arrays(arrays, _CLASSES)
