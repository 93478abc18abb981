"""The paper's protocol: fix the decision of period 1, then solve each path with hindsight."""

import numpy as np

from derscen.arrays import Floats
from derscen.forecast.process import Scenarios
from derscen.model.compiled import PortfolioModel
from derscen.model.control import Schedules
from derscen.model.dispatch import Dispatcher
from derscen.model.plan import Plan
from derscen.paper.evaluation.baselines import Hindsight
from derscen.sddp.problem import Outcomes, Stage

MAX_CUTS = 100
TOLERANCE = 1e-5  # of the cost


class FirstDecisionJudge:
    """Costs period-1 decisions on paths that share their first period."""

    def __init__(self, model: PortfolioModel, scenarios: Scenarios) -> None:
        self._model, self._scenarios = model, scenarios
        self._later = Hindsight(model, scenarios, 1) if len(model.periods) > 1 else None
        self._judged: dict[bytes, Schedules] = {}

    def schedules(self, first_columns: Floats) -> Schedules:
        model, offsets = self._model, self._scenarios.price_offsets[:, :1]
        first = Schedules.settle(
            model, np.tile(first_columns, (len(offsets), 1, 1)), offsets, np.zeros(len(offsets))
        )
        if self._later is None:
            return first
        state_kwh = model.next_state_kwh(0, first_columns)
        key = np.round(state_kwh / model.periods[0].program.column_unit, 9).tobytes()
        if key not in self._judged:  # methods often agree
            self._judged[key] = self._later.schedules(state_kwh)
        return first.then(self._judged[key])

    def best_columns(self) -> Floats:
        """The decision with the least mean cost on these very paths, by the L-shaped method."""
        model, scenarios = self._model, self._scenarios
        plan = Plan.of_one_period(model, 0)
        now = plan.to_decide_root()
        point, offset = (
            plan.points(model.initial_state_kwh, scenarios.powers_kw[:1, 0]),
            scenarios.price_offsets[:1, :1],
        )
        best = columns = Dispatcher(now).decide(point, offset).columns[0]
        if self._later is None:
            return best

        stage = Stage(
            (now.program,), model.outgoing, Outcomes.unchanged(len(model.uncertain)), np.ones((1, 1))
        )
        cost_now, cuts, least_cost = now.at(offset[0]).cost, [], np.inf
        for _ in range(MAX_CUTS):
            tangent = self._later.tangent(columns[model.outgoing])
            cost = cost_now @ columns + tangent[:-1] @ columns[model.outgoing] + tangent[-1]
            if cost < least_cost:
                best, least_cost = columns, cost
            cuts.append(np.insert(tangent, -1, np.zeros(len(model.uncertain))))
            program = stage.program_with_future(0, -np.inf, np.array(cuts))
            master = now.extended(program)
            with_future = Dispatcher(master).decide(point, offset).columns[0]
            columns = with_future[:-1]
            if least_cost - master.at(offset[0]).cost @ with_future <= TOLERANCE * (
                abs(least_cost) + program.cost_unit
            ):
                break
        return best
