"""One site's offer: the steps by which it can import more or less, from the cheapest."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from derscen.arrays import Floats
from derscen.control.cuts import CutController
from derscen.control.predictive import NO_HEDGE, BatteryPredictive, ModelPredictive
from derscen.control.protocol import Controller, Observation
from derscen.control.recursion import RecursionController
from derscen.model.compiled import HIGHEST_PRICE_SHARE, CompiledModel
from derscen.model.dispatch import Dispatch
from derscen.offers.battery import BatteryChoices
from derscen.offers.program import ProgramChoices

DOWN, UP = WAYS = -1, 1  # of the net import
BELOW_PENALTIES = 0.9
SAME_POWER = 1e-6  # of a typical power


class Choices(Protocol):
    """The least cost, in this period and all later ones, of each net import that a site could have now."""

    def corners(self, dearest: float, /) -> tuple[Floats, Floats]: ...

    def cost_at(self, net_kw: float) -> float: ...

    def columns_at(self, net_kw: float) -> Floats: ...


class Steps(NamedTuple):
    """A staircase. No step is cheaper than the one before."""

    sizes_kw: Floats
    prices: Floats  # of one kW for the period


NO_STEPS = Steps(np.zeros(0), np.zeros(0))


@dataclass(frozen=True, eq=False)
class Offer:
    """Without `choices`, the site only does as it has planned."""

    planned: Dispatch
    net_kw: float  # under that plan
    steps: dict[int, Steps]  # by way
    choices: Choices | None = None
    own_cost: float = 0.0

    @classmethod
    def fixed(cls, model: CompiledModel, planned: Dispatch) -> "Offer":
        net_kw = float(planned.columns[0, model.layout.meter] @ [1, -1])
        return cls(planned, net_kw, dict.fromkeys(WAYS, NO_STEPS))

    def moved(self, change_kw: float) -> tuple[Dispatch, float]:
        """The cheapest dispatch that changes the net import by this much, and what that adds to the cost.

        Where a charger's least power rules that change out, it is the nearest end of a step instead.
        """
        if self.choices is None or not change_kw:
            return self.planned, 0.0
        if (cost := self.choices.cost_at(self.net_kw + change_kw)) == np.inf:
            way = UP if change_kw > 0 else DOWN
            ends_kw = way * np.append(0, self.steps[way].sizes_kw).cumsum()
            nearest_kw = float(ends_kw[abs(ends_kw - change_kw).argmin()])
            return self.moved(0.0 if nearest_kw == change_kw else nearest_kw)
        columns = self.choices.columns_at(self.net_kw + change_kw)
        return self.planned._replace(columns=columns), max(cost - self.own_cost, 0.0)


def offer_of(now: Observation, controller: Controller, planned: Dispatch) -> Offer:
    """Price each change by the controller's own view of the future, from the decision that it has made."""
    model, choices = now.window.model, _choices(now, controller, planned)
    fixed, dearest = Offer.fixed(model, planned), _dearest_price(model) * model.hours
    if (own_cost := choices.cost_at(fixed.net_kw)) == np.inf:  # a level is out of its range
        return fixed
    net_kw, costs = choices.corners(dearest)
    tiny_kw = SAME_POWER * model.column_unit
    steps = {way: _steps(way * (net_kw - fixed.net_kw), costs - own_cost, dearest, tiny_kw) for way in WAYS}
    return Offer(planned, fixed.net_kw, steps, choices, own_cost)


def _choices(now: Observation, controller: Controller, planned: Dispatch) -> Choices:
    """A controller with no view of the future, such as the rule, borrows that of `deterministic`."""
    if isinstance(controller, RecursionController):
        return BatteryChoices(now, controller, planned)
    if not isinstance(controller, CutController | ModelPredictive):
        hedge = controller.hedge if isinstance(controller, BatteryPredictive) else NO_HEDGE
        controller = ModelPredictive(now.window, hedge)
    return ProgramChoices(now, controller.program_for(now), planned)


def _dearest_price(model: CompiledModel) -> float:
    """A price above all money. A step that is dearer gives up a later limit, reserve or demand."""
    penalty = model.reserve_price or model.least_shedding_price
    return BELOW_PENALTIES * penalty if penalty else HIGHEST_PRICE_SHARE * model.violation_price


def _steps(changes_kw: Floats, costs: Floats, dearest: float, tiny_kw: float) -> Steps:
    """The lower convex hull of the points that lie one way from the site's own decision."""
    order = np.argsort(changes_kw)[np.count_nonzero(changes_kw <= tiny_kw) :]
    hull, prices = [(0.0, 0.0)], list[float]()
    for change_kw, cost in zip(changes_kw[order].tolist(), costs[order].tolist(), strict=True):
        if change_kw - hull[-1][0] <= tiny_kw:
            if cost >= hull[-1][1]:
                continue
            del hull[-1], prices[-1]
        while (price := (cost - hull[-1][1]) / (change_kw - hull[-1][0])) <= (prices or [-np.inf])[-1]:
            del hull[-1], prices[-1]
        hull.append((change_kw, cost))
        prices.append(price)
    is_offered = np.array(prices) <= dearest
    return Steps(np.diff([kw for kw, _ in hull])[is_offered], np.maximum(prices, 0)[is_offered])
