"""A trained policy, and the controller that follows it."""

from dataclasses import dataclass, replace

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.process import PowerProcess, PriceChain
from derscen.model.compiled import PortfolioModel
from derscen.model.control import Situation
from derscen.model.dispatch import Decisions, Dispatcher, PricedProgram
from derscen.model.plan import Plan
from derscen.model.stages import expected_below_zero_cost, portfolio_stage
from derscen.sddp.cuts import CutTable, heights
from derscen.sddp.risk import MeanCVaR

FUTURE_PENALTY_POINTS = 4096


@dataclass(frozen=True, eq=False)
class CutPolicy:
    """All that is needed to decide, with no config, data file or Pyomo model."""

    model: PortfolioModel
    powers: PowerProcess
    prices: PriceChain
    cuts: CutTable
    floors: Floats
    is_risk_neutral: bool
    times_of_day_utc: tuple[str, ...]  # when each period starts; empty if that does not matter
    cvar: tuple[float, ...] = ()  # the weight and the tail; a policy of the first format has none

    def future_cost(self, period: int, columns: Floats, power_state: Floats, price_state: int) -> float:
        """What the cuts expect after the decision `columns`. Under risk aversion, its risk value."""
        state = np.append(columns[self.model.outgoing], power_state)
        height = float(heights(self.cuts[period][price_state], state[None], self.floors[period])[0])
        if not (self.is_risk_neutral or self.cvar):
            return height
        arguments = (self.model, self.powers, self.prices, period, power_state, price_state)
        penalty = expected_below_zero_cost(*arguments, FUTURE_PENALTY_POINTS, MeanCVaR(*self.cvar))
        return max(height - penalty, float(self.floors[period]))


class PolicyController:
    """Minimises this period's cost plus the cuts' future cost."""

    def __init__(self, policy: CutPolicy, *, independent: bool = False) -> None:
        self._policy = policy
        self._independent = independent
        self._programs: dict[tuple[int, int], PricedProgram] = {}

    def decide(self, now: Situation) -> Decisions:
        model = self._policy.model
        below_zero_kw = np.maximum(-now.power_states[:, : len(model.uncertain)], 0)
        points = np.hstack([now.states_kwh, now.power_states, below_zero_kw])
        decisions = Decisions(np.empty((len(points), model.width)), np.empty(len(points)))
        for node in np.unique(now.price_states):
            here = now.price_states == node
            dispatcher = Dispatcher(self._program(now.period, int(node)), independent=self._independent)
            columns, decisions.repaired[here] = dispatcher.decide(points[here], now.price_offsets[here, None])
            decisions.columns[here] = columns[:, : model.width]
        return decisions

    def _program(self, index: int, node: int) -> PricedProgram:
        """The stage LP at the price that is really paid. The slack is set, so that it cannot be bought."""
        if (index, node) not in self._programs:
            policy, model = self._policy, self._policy.model
            now = Plan.of_one_period(model, index).to_decide_root()
            stage = portfolio_stage(model, policy.powers, policy.prices, index)
            program = stage.program_with_future(node, policy.floors[index], policy.cuts[index][node])
            cost = np.append(now.program.cost, program.cost[model.width :])
            parameters = np.append(program.parameters, model.below_zero)
            self._programs[index, node] = now.extended(replace(program, cost=cost, parameters=parameters))
        return self._programs[index, node]
