"""One LP over many periods, with a copy of a period's LP for each node of a tree. A path is a tree too."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.lp import LinearProgram
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import PricedProgram


@dataclass(frozen=True, eq=False)
class ExtensiveForm:
    """Its parameters are the root's incoming levels, and then each node's uncertain powers."""

    model: CompiledModel
    periods: Ints  # of each node, from 0, in order
    parents: Ints  # -1 at the root, which comes first
    probabilities: Floats

    @classmethod
    def along_path(cls, model: CompiledModel, first: int = 0, stop: int | None = None) -> "ExtensiveForm":
        periods = np.arange(first, len(model) if stop is None else stop)
        return cls(model, periods, np.arange(len(periods)) - 1, np.ones(len(periods)))

    @cached_property
    def columns(self) -> Ints:
        """Where each node finds its period's columns. Its incoming levels are its parent's outgoing ones."""
        layout, width = self.model.layout, self.model.width
        columns = np.arange(len(self.periods) * width).reshape(-1, width)
        columns[1:, layout.incoming] = columns[self.parents[1:, None], layout.outgoing]
        return columns

    def points(self, levels: Floats, powers_kw: Floats) -> Floats:
        """Parameter vectors from the root's levels, and powers by case, node and uncertain series."""
        levels = np.broadcast_to(levels, (len(powers_kw), len(self.model.layout.states)))
        return np.hstack([levels, powers_kw.reshape(len(powers_kw), -1)])

    def by_node(self, solutions: Floats) -> Floats:
        """Split the last axis of solutions by node and the period's own column."""
        return solutions[..., self.columns]

    def weighted(self, by_node: Floats) -> Floats:
        """Join each node's costs into one vector, weighted by its probability."""
        weights = (by_node * self.probabilities[:, None]).ravel()
        return np.bincount(self.columns.ravel(), weights, self.columns.size)

    def to_decide_root(self, root_cost: Floats | None = None) -> PricedProgram:
        """The LP for acting now. Only the root is carried out, and the other nodes are a forecast."""
        costs = self.model.planned_cost[self.periods]
        costs[0] = self.model.present_cost[self.periods[0]] if root_cost is None else root_cost
        return self.to_plan(costs).without_first_planned()

    def to_plan(self, costs: Floats | None = None) -> PricedProgram:
        """The LP in which every node is only a forecast."""
        model = self.model
        priced = self.priced(
            model.planned_cost[self.periods] if costs is None else costs, model.layout.exclusive
        )
        if not model.has_unequal_factors:
            return priced
        meters, exports = self.columns[:, model.layout.meter], model.export_periods[self.periods]
        return replace(priced, planned_meters=meters, exports=exports)

    def to_follow(self) -> PricedProgram:
        """The LP for a schedule that is carried out, and costed, at every node."""
        pairs = self.columns[:, self.model.layout.exclusive].reshape(-1, 2)
        return self.priced(self.model.scheduled_cost[self.periods], pairs)

    def priced(self, costs: Floats, exclusive: Ints) -> PricedProgram:
        """`costs` is by node and the period's own column, before the market price is added."""
        model, layout, forms, periods = self.model, self.model.layout, self.model.constraints, self.periods
        lower, upper, values = model.lower[periods], model.upper[periods], forms.values[periods]
        lower[1:, layout.incoming] = upper[1:, layout.incoming] = 0  # these columns stand unused
        nodes, is_used = np.arange(len(periods)), values != 0
        program = LinearProgram(
            cost=self.weighted(costs),
            offset=float(self.probabilities @ model.fixed_cost[periods]),
            lower=lower.ravel(),
            upper=upper.ravel(),
            entry_rows=(len(forms) * nodes[:, None] + forms.rows)[is_used],
            entry_columns=self.columns[:, forms.columns][is_used],
            entry_values=values[is_used],
            row_lower=model.row_lower[periods].ravel(),
            row_upper=model.row_upper[periods].ravel(),
            parameters=np.append(layout.incoming, self.columns[:, layout.observed]),
            column_unit=model.column_unit,
            cost_unit=model.cost_unit,
        )
        bought_kwh = self.weighted(model.bought_kwh[periods])
        return PricedProgram(program, bought_kwh, nodes.repeat(model.width), exclusive, model.is_episode)
