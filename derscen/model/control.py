"""Closed-loop operation: a controller sees only the past, and one physics settles what it does."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.forecast.process import Scenarios
from derscen.model.compiled import PortfolioModel
from derscen.model.dispatch import Decisions

VIOLATION_TOLERANCE = 1e-5  # of a typical power


class Situation(NamedTuple):
    """What is known in one period, a row for each path."""

    period: int  # from 0
    states_kwh: Floats
    power_states: Floats
    price_states: Ints
    price_offsets: Floats


class Controller(Protocol):
    def decide(self, now: Situation) -> Decisions:
        """The columns of this period's model, for each path."""


@dataclass(frozen=True, eq=False)
class Schedules:
    """Settled schedules, by path and period."""

    readings: Floats
    costs: Floats
    violations_kwh: Floats  # by how much a level or a shift missed its limits
    repaired: Floats  # for each path, how many of its LPs burnt energy and were solved again

    @classmethod
    def settle(
        cls,
        model: PortfolioModel,
        columns: Floats,
        price_offsets: Floats,
        repaired: Floats,
        first_period: int = 0,
    ) -> "Schedules":
        readings = np.empty((*price_offsets.shape, len(model.readings)))
        costs, violations_kwh = np.empty((2, *price_offsets.shape))
        for step in range(price_offsets.shape[1]):
            period = first_period + step
            readings[:, step] = model.read(period, columns[:, step])
            costs[:, step] = model.cost(period, columns[:, step], price_offsets[:, step])
            violations_kwh[:, step] = model.misses_kwh(period, columns[:, step]).sum(axis=1)
        violations_kwh[violations_kwh < VIOLATION_TOLERANCE * model.periods[0].program.column_unit] = 0
        return cls(readings, costs, violations_kwh, repaired)

    def then(self, later: "Schedules") -> "Schedules":
        return Schedules(
            np.hstack([self.readings, later.readings]),
            np.hstack([self.costs, later.costs]),
            np.hstack([self.violations_kwh, later.violations_kwh]),
            self.repaired + later.repaired,
        )

    @property
    def total_costs(self) -> Floats:
        return self.costs.sum(axis=1)

    @property
    def violated_paths(self) -> int:
        return int(self.violations_kwh.any(axis=1).sum())

    @property
    def repaired_paths(self) -> int:
        return int(np.count_nonzero(self.repaired))


def situation(scenarios: Scenarios, period: int, states_kwh: Floats) -> Situation:
    prices = scenarios.price_states[:, period], scenarios.price_offsets[:, period]
    return Situation(period, states_kwh, scenarios.known_at(period), *prices)


def run_closed_loop(model: PortfolioModel, controller: Controller, scenarios: Scenarios) -> Schedules:
    states_kwh = np.tile(model.initial_state_kwh, (len(scenarios), 1))
    columns = np.empty((len(scenarios), len(model.periods), model.width))
    repaired = np.zeros(len(scenarios))
    for period in range(len(model.periods)):
        decisions = controller.decide(situation(scenarios, period, states_kwh))
        columns[:, period] = decisions.columns[:, : model.width]  # a controller may add its own
        repaired += decisions.repaired
        states_kwh = model.next_state_kwh(period, columns[:, period])
    return Schedules.settle(model, columns, scenarios.price_offsets, repaired)
