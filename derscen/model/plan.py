"""The extensive form: one copy of a period's LP for each node of a tree. A path is a tree too."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import LinearProgram
from derscen.model.compiled import PeriodModel, PortfolioModel
from derscen.model.dispatch import MOVEMENT_WEIGHT, PricedProgram, tie_break


@dataclass(frozen=True, eq=False)
class Plan:
    """Its parameters are the root's incoming state, then each node's uncertain powers."""

    model: PortfolioModel
    periods: Ints  # of each node, from 0, in order
    parents: Ints  # -1 at the root, which comes first
    probabilities: Floats

    @classmethod
    def along_path(cls, model: PortfolioModel, first_period: int) -> "Plan":
        periods = np.arange(first_period, len(model.periods))
        return cls(model, periods, np.arange(len(periods)) - 1, np.ones(len(periods)))

    @classmethod
    def of_one_period(cls, model: PortfolioModel, period: int) -> "Plan":
        return cls(model, np.array([period]), np.array([-1]), np.ones(1))

    def points(self, states_kwh: Floats, powers_kw: Floats) -> Floats:
        """Parameter vectors from the root's state, and powers by case, node and uncertain series."""
        states_kwh = np.broadcast_to(states_kwh, (len(powers_kw), len(self.model.states)))
        return np.hstack([states_kwh, powers_kw.reshape(len(powers_kw), -1)])

    def by_node(self, columns: Floats) -> Floats:
        """Solutions by case, node and the period's own column."""
        model = self.model
        nodes = columns.reshape(len(columns), len(self.periods), model.width).copy()
        nodes[:, 1:, model.incoming] = nodes[:, self.parents[1:]][:, :, model.outgoing]
        return nodes

    def to_decide_root(self) -> PricedProgram:
        """For acting now. Only the root is carried out; the other nodes are a forecast."""
        cost = self._stacked([_planned_cost(period) for period in self.model.periods])
        cost[: self.model.width] = self.probabilities[0] * self.model.periods[self.periods[0]].program.cost
        cost[: self.model.width] += tie_break(self.model.periods[self.periods[0]], self.model.step_hours)
        return self._priced(cost, self.model.exclusive)

    def to_follow(self) -> PricedProgram:
        """For a schedule that is carried out, and costed, at every node."""
        model = self.model
        weight = MOVEMENT_WEIGHT * model.periods[0].program.cost_unit / model.step_hours
        cost = self._stacked([period.program.cost + weight * period.movement_kwh for period in model.periods])
        pairs = model.width * np.arange(len(self.periods))[:, None, None] + model.exclusive
        return self._priced(cost, pairs.reshape(-1, 2))

    def _stacked(self, by_period: list[Floats]) -> Floats:
        return (np.array(by_period)[self.periods] * self.probabilities[:, None]).ravel()

    def _priced(self, cost: Floats, exclusive: Ints) -> PricedProgram:
        model, nodes = self.model, np.arange(len(self.periods))
        programs = [model.periods[period].program for period in self.periods]
        # Where each node finds its columns: its incoming state is its parent's outgoing state.
        columns = model.width * nodes[:, None] + np.arange(model.width)
        lower, upper = np.array([p.lower for p in programs]), np.array([p.upper for p in programs])
        columns[1:, model.incoming] = columns[self.parents[1:]][:, model.outgoing]
        lower[1:, model.incoming] = upper[1:, model.incoming] = 0
        first_rows = np.cumsum([0, *(p.row_count for p in programs)])
        program = LinearProgram(
            cost=cost,
            offset=float(self.probabilities @ [p.offset for p in programs]),
            lower=lower.ravel(),
            upper=upper.ravel(),
            entry_rows=np.concatenate([first_rows[node] + p.entry_rows for node, p in enumerate(programs)]),
            entry_columns=np.concatenate([columns[node, p.entry_columns] for node, p in enumerate(programs)]),
            entry_values=np.concatenate([p.entry_values for p in programs]),
            row_lower=np.concatenate([p.row_lower for p in programs]),
            row_upper=np.concatenate([p.row_upper for p in programs]),
            parameters=np.append(model.incoming, columns[:, model.observed]),
            column_unit=programs[0].column_unit,
            cost_unit=programs[0].cost_unit,
        )
        bought_kwh = self._stacked([period.bought_kwh for period in model.periods])
        return PricedProgram(program, bought_kwh, np.repeat(nodes, model.width), exclusive)


def _planned_cost(period: PeriodModel) -> Floats:
    """With export at no more than the import price, or an LP would count on doing both at once."""
    cost, bought, sold = period.program.cost.copy(), period.bought_kwh.argmax(), period.bought_kwh.argmin()
    cost[sold] = max(cost[sold], -cost[bought])
    return cost
