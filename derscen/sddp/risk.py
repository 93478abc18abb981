"""Risk measures. Each values a stage's outcomes by re-weighting their probabilities."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import InputError


class RiskMeasure(Protocol):
    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        """For each row of outcome costs, return the probabilities whose weighted mean is its risk value."""


@dataclass(frozen=True)
class MeanCVaR:
    """A blend of the expected cost and the conditional value at risk (CVaR).

    Its value is `(1 - weight) * mean + weight * CVaR`, where CVaR is the mean of the worst `tail` share of
    outcomes. A weight of 0 is risk-neutral.
    """

    weight: float = 0.0
    tail: float = 0.05

    def __post_init__(self) -> None:
        if not (0 <= self.weight <= 1 and 0 < self.tail <= 1):
            raise InputError("MeanCVaR needs a weight from 0 to 1, and a tail above 0 and at most 1.")

    def weights(self, costs: Floats, probabilities: Floats) -> Floats:
        if not self.weight:
            return np.broadcast_to(probabilities, costs.shape)
        worst_first = np.argsort(-costs, axis=1, kind="stable")
        filled = np.minimum(np.cumsum(probabilities[worst_first], axis=1), self.tail)
        in_tail = np.empty_like(costs)
        np.put_along_axis(in_tail, worst_first, np.diff(filled, axis=1, prepend=0), axis=1)
        return (1 - self.weight) * probabilities + self.weight / self.tail * in_tail


def is_risk_neutral(risk: RiskMeasure) -> bool:
    return isinstance(risk, MeanCVaR) and (risk.weight == 0 or risk.tail == 1)


def weights_by_node(risk: RiskMeasure, costs: Floats, chances: Floats, nodes: Ints) -> Floats:
    """Return the risk weights for each row of costs, using the row of `chances` for that row's node."""
    weights = chances[nodes]
    if not is_risk_neutral(risk):
        for node in np.unique(nodes):
            weights[nodes == node] = risk.weights(costs[nodes == node], chances[node])
    return weights
