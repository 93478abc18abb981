"""The methods that SDDP is measured against."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.assets.storage import STORAGE_KWH
from derscen.forecast.process import PowerProcess, PriceChain, Scenarios
from derscen.model.compiled import Label, PortfolioModel
from derscen.model.control import Schedules, Situation
from derscen.model.dispatch import Decisions, Dispatcher
from derscen.model.passive import held_passive
from derscen.model.plan import Plan
from derscen.model.shortfalls import Shortfalls


@dataclass(frozen=True)
class Hedge:
    """How a re-planner leans. Margins lower the forecast of each supply, and raise that of demand."""

    margin: float = 0.0  # in standard errors of each period's forecast, so it widens further ahead
    flat_margin: float = 0.0  # in standard errors of the next period's, however far ahead
    reserve: float = 0.0  # the share of each battery that is kept back, but to avoid shedding


@dataclass(frozen=True, eq=False)
class Replanner:
    """Each period, plans the rest of the horizon on the mean forecast, and carries out the first step."""

    model: PortfolioModel
    powers: PowerProcess
    prices: PriceChain
    independent: bool = False
    hedge: Hedge = Hedge()

    def decide(self, now: Situation) -> Decisions:
        plan = Plan.along_path(self.model, now.period)
        offsets = self.prices.mean_forecast(now.period)[now.price_states]
        offsets[:, 0] = now.price_offsets
        points = plan.points(now.states_kwh, self._forecast_kw(now))
        priced = plan.to_decide_root()
        if self.hedge.reserve:
            outgoing = self.model.width * np.arange(len(plan.periods))[:, None] + self.model.outgoing
            priced = priced.extended(self._reserves(len(outgoing)).added_to(priced.program, outgoing.ravel()))
        decided = Dispatcher(priced, independent=self.independent).decide(points, offsets)
        return Decisions(decided.columns[:, : self.model.width], decided.repaired)

    def _forecast_kw(self, now: Situation) -> Floats:
        powers, hedge = self.powers, self.hedge
        forecast_kw = powers.mean_forecast(now.period, now.power_states)
        if hedge.margin or hedge.flat_margin:
            errors_kw = powers.forecast_errors_kw(now.period)[1:]
            margins_kw = hedge.margin * errors_kw + hedge.flat_margin * errors_kw[:1]
            forecast_kw[:, 1:] += np.where(np.isfinite(powers.capacities_kw), -margins_kw, margins_kw)
        return powers.clip(forecast_kw)

    def _reserves(self, periods: int) -> Shortfalls:
        """Held to the horizon's end, a reserve is still worth less than the shedding that it is kept for."""
        model, first = self.model, self.model.periods[0]
        batteries = np.flatnonzero([label.quantity == STORAGE_KWH for label in model.states])
        lowest_kwh, highest_kwh = model.battery_ranges_kwh
        states = (len(model.states) * np.arange(periods)[:, None] + batteries).ravel()
        shed = first.readings[model.readings.index(Label("shed_kw", ""))].argmax()
        return Shortfalls(
            states,
            np.tile(lowest_kwh + self.hedge.reserve * (highest_kwh - lowest_kwh), periods),
            np.full(len(states), 0.5 * first.real_cost[shed] / model.step_hours / len(model.periods)),
        )


@dataclass(frozen=True, eq=False)
class Passive:
    """Holds each battery's level and shifts nothing. The rest is met in order of cost."""

    model: PortfolioModel

    def decide(self, now: Situation) -> Decisions:
        model = self.model
        plan = Plan.of_one_period(model, now.period)
        priced = held_passive(plan, plan.to_decide_root(), now.price_offsets)
        points = plan.points(now.states_kwh, now.power_states[:, : len(model.uncertain)])
        decided = Dispatcher(priced, independent=True).decide(points, now.price_offsets[:, None])
        # The held level leaves a battery no choice, so an LP that burnt energy says nothing of this method.
        return Decisions(decided.columns, np.zeros(len(points)))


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
