"""The study's trained policy."""

from dataclasses import dataclass

import numpy as np

from derscen.arrays import Floats
from derscen.control.cuts import CutController, Cuts
from derscen.control.protocol import Observation
from derscen.control.window import Window
from derscen.forecast.process import PowerProcess, PriceChain, ProcessForecast, as_states
from derscen.model.compiled import CompiledModel
from derscen.paper.policy.below_zero import expected_below_zero_kw, lifting_cost
from derscen.sddp.risk import MeanCVaR

FUTURE_PENALTY_POINTS = 4096


@dataclass(frozen=True, eq=False)
class StudyPolicy:
    """All that is needed to decide, with no config, data file or Pyomo model."""

    model: CompiledModel
    powers: PowerProcess
    prices: PriceChain
    cuts: Cuts
    slack_costs: Floats  # of lifting a modelled power to zero, by period, price state and power
    risk: MeanCVaR | None  # a risk-averse policy of the first format does not say what its measure was
    times_of_day_utc: tuple[str, ...]  # when each period starts; empty if that does not matter

    @property
    def window(self) -> Window:
        return Window(self.model, ProcessForecast(self.powers, self.prices))

    def controller(self, *, is_live: bool = False) -> CutController:
        return CutController(self.window, self.cuts, is_live=is_live)

    def future_cost(self, now: Observation, columns: Floats) -> float:
        """What the cuts expect after a decision, less the slack's cost. Under risk, it is a risk value."""
        period, (lags_kw,) = now.period, as_states(now.measured.recent_kw)
        (weights,), total = now.window.forecast.price_weights(period, now.measured), 0.0
        point, lifted_kw = np.concatenate([columns[self.model.layout.outgoing], lags_kw, [1]]), None
        if self.risk is not None:
            points = FUTURE_PENALTY_POINTS
            lifted_kw = expected_below_zero_kw(self.powers, period, lags_kw, points, points, self.risk)
        for state in np.flatnonzero(weights).tolist():
            height = (self.cuts.at(period, state) @ point).max(initial=-np.inf)
            if lifted_kw is not None:
                height -= lifting_cost(self.slack_costs, self.prices, period, state, lifted_kw)
            total += weights[state] * max(height, self.cuts.floors[period])
        return float(total)
