"""The paper's protocol: fix the decision of period 1, then solve each path with hindsight."""

import numpy as np

from derscen.arrays import Floats
from derscen.control.hindsight import Hindsight
from derscen.data.scenarios import Scenarios
from derscen.lp import Family
from derscen.model.compiled import CompiledModel
from derscen.model.dispatch import Dispatcher
from derscen.model.extensive_form import ExtensiveForm
from derscen.simulate.schedule import Schedule

MAX_CUTS = 100
TOLERANCE = 1e-5  # of the cost


class FirstDecisionJudge:
    """Costs period-1 decisions on paths that share their first period."""

    def __init__(self, model: CompiledModel, scenarios: Scenarios) -> None:
        self._model, self._scenarios = model, scenarios
        self._later = Hindsight(model, scenarios.take(periods=slice(1, None)), 1) if len(model) > 1 else None
        self._judged: dict[bytes, Schedule] = {}

    def schedule(self, first_columns: Floats) -> Schedule:
        model, offsets = self._model, self._scenarios.price_offsets
        first = Schedule.settle(model, 0, np.tile(first_columns, (len(offsets), 1, 1)), offsets[:, :1])
        if self._later is None:
            return first
        levels = first.levels[0, 0]
        key = np.round(levels / model.column_unit, 9).tobytes()
        if key not in self._judged:  # methods often agree
            columns, repaired, _ = self._later.solve(levels)
            self._judged[key] = Schedule.settle(model, 1, columns, offsets[:, 1:], repaired[:, None])
        return Schedule.joined([first, self._judged[key]])

    def best_columns(self) -> Floats:
        """The decision with the least mean cost on these very paths, by the L-shaped method."""
        model, scenarios, outgoing = self._model, self._scenarios, self._model.layout.outgoing
        form = ExtensiveForm.along_path(model, 0, 1)
        now, offset = form.to_decide_root(), scenarios.price_offsets[:1, :1]
        point = form.points(model.layout.initial_levels, scenarios.powers_kw[:1, 0])
        best = columns = Dispatcher(now).decide(point, offset).columns[0]
        if self._later is None:
            return best

        cost_now, cuts, least_cost = now.cost_at(offset[0]), [], np.inf
        for _ in range(MAX_CUTS):
            later = self._later.relax(columns[outgoing])
            slopes = later.slopes[:, : len(outgoing)].mean(axis=0)
            if (cost := cost_now @ columns + later.values.mean()) < least_cost:
                best, least_cost = columns, cost
            cuts.append(np.append(slopes, later.values.mean() - slopes @ columns[outgoing]))
            master = now.extended(Family([now.program], outgoing).with_future(0, -np.inf, np.array(cuts)))
            with_future = Dispatcher(master).decide(point, offset).columns[0]
            columns = with_future[: model.width]
            bound = master.cost_at(offset[0]) @ with_future
            if least_cost - bound <= TOLERANCE * (abs(least_cost) + model.cost_unit):
                break
        return best
