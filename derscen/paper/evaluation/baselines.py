"""The methods that SDDP is measured against."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.model.compiled import PortfolioModel
from derscen.model.control import Schedules, Situation
from derscen.model.dispatch import Decisions, Dispatcher
from derscen.model.plan import Plan
from derscen.uncertainty.process import PowerProcess, PriceChain, Scenarios


@dataclass(frozen=True, eq=False)
class Replanner:
    """Each period, plans the rest of the horizon on the mean forecast, and carries out the first step."""

    model: PortfolioModel
    powers: PowerProcess
    prices: PriceChain
    independent: bool = False

    def decide(self, now: Situation) -> Decisions:
        plan = Plan.along_path(self.model, now.period)
        offsets = self.prices.mean_forecast(now.period)[now.price_states]
        offsets[:, 0] = now.price_offsets
        points = plan.points(now.states_kwh, self.powers.mean_forecast(now.period, now.power_states))
        decided = Dispatcher(plan.to_decide_root(), independent=self.independent).decide(points, offsets)
        return Decisions(decided.columns[:, : self.model.width], decided.repaired)


@dataclass(frozen=True, eq=False)
class Passive:
    """Holds each battery's level and shifts nothing. The rest is met in order of cost."""

    model: PortfolioModel

    def decide(self, now: Situation) -> Decisions:
        model = self.model
        plan = Plan.of_one_period(model, now.period)
        held_kwh = model.periods[now.period].passive_state_kwh
        is_held = ~np.isnan(held_kwh)
        priced = plan.to_decide_root().with_bounds(
            model.outgoing[is_held], held_kwh[is_held], held_kwh[is_held]
        )
        points = plan.points(now.states_kwh, now.power_states[:, : len(model.uncertain)])
        return Dispatcher(priced, independent=True).decide(points, now.price_offsets[:, None])


class Hindsight:
    """Solves each path from `first_period` on, knowing all of it."""

    def __init__(
        self, model: PortfolioModel, scenarios: Scenarios, first_period: int, independent: bool = False
    ) -> None:
        self._plan = Plan.along_path(model, first_period)
        self._dispatcher = Dispatcher(self._plan.to_follow(), independent=independent)
        self._powers_kw = scenarios.powers_kw[:, first_period:]
        self._offsets = scenarios.price_offsets[:, first_period:]

    def schedules(self, state_kwh: Floats) -> Schedules:
        plan = self._plan
        columns, repaired = self._dispatcher.decide(plan.points(state_kwh, self._powers_kw), self._offsets)
        return Schedules.settle(
            plan.model, plan.by_node(columns), self._offsets, repaired, int(plan.periods[0])
        )

    def tangent(self, state_kwh: Floats) -> Floats:
        """A cut on the mean cost as a function of the state: its slopes, then its intercept."""
        solved = self._dispatcher.relax(self._plan.points(state_kwh, self._powers_kw), self._offsets)
        slopes = solved.slopes[:, : len(state_kwh)].mean(axis=0)
        return np.append(slopes, solved.values.mean() - slopes @ state_kwh)
