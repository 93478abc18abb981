"""Say why a training stalled, and what to do about it."""

import numpy as np

from derscen.paper.policy.train import PortfolioProblem
from derscen.sddp.stopping import Gaps

ONLY_SAMPLED = (
    "the scenarios are too many to check one by one, and under risk aversion a sample proves nothing. The "
    "sampled gap is within the tolerance, so the policy can be used. For a proof, lower horizon.periods, "
    "or set sddp.risk.cvar_weight to 0."
)
_ACCEPT = "The policy itself never does that, so it can be used. To accept the gap, raise sddp.tolerance."
_STAY_ABOVE_ZERO = (
    "Use a model that seldom goes below zero, such as uncertainty.policy_model.kind: quantile_ar."
)


def gap_cause(posed: PortfolioProblem, gaps: Gaps) -> str:
    """Name the largest part of the gap that more cuts cannot close. The words follow "because"."""
    layout, by_relaxation = posed.model.layout, gaps.unreal.sum(axis=0)
    unexplained = gaps.unclosable.mean() - by_relaxation.sum()
    if by_relaxation.max(initial=0) <= max(unexplained, 0):
        if posed.is_risk_neutral or not posed.penalties.any():
            return "sddp.tolerance is finer than the check of the gap can resolve. Raise it."
        return (
            "the uncertainty model gives powers below zero, which loosens the bound under risk aversion. "
            + _STAY_ABOVE_ZERO
        )
    largest = int(np.argmax(by_relaxation))
    if largest < len(layout.uncertain):
        return (
            f"the model of {layout.uncertain[largest].key} goes below zero, and the lower bound assumes a "
            f"larger correction of those values than is possible in operation. {_STAY_ABOVE_ZERO}"
        )
    part = layout.exclusive_parts[largest - len(layout.uncertain)]
    if part == layout.grid_part:
        return (
            "the lower bound relies on importing and exporting at once, where portfolio.grid.export_price "
            f"is above import_price. {_ACCEPT}"
        )
    name = layout.readings[layout.set_points[part]].asset
    return (
        f"the lower bound relies on wasting energy in {name}, by charging and discharging it at once. "
        f"{_ACCEPT}"
    )
