"""Follow a policy at measured prices, which lie between its price states or far beyond them."""

import numpy as np

from derscen.arrays import Floats
from derscen.assets.storage import STORAGE_KWH
from derscen.model.control import Controller, Situation
from derscen.model.dispatch import Decisions, Dispatcher
from derscen.model.plan import Plan
from derscen.paper.policy.policy import CutPolicy, PolicyController

HIGHEST_PRICE_SHARE = 0.25  # of the penalty on a miss: above all other costs, and leaving room for losses
SAME_LEVEL = 1e-6  # of a typical power


def live_controller(policy: CutPolicy) -> Controller:
    """What `decide` and the backtest's `sddp` follow. Each answer depends on its own situation alone."""
    if len(policy.prices.transition) == 1:
        return PolicyController(policy, independent=True)
    return _BetweenPriceStates(policy)


def state_weights(policy: CutPolicy, period: int, nearest: int, price_offset: float) -> dict[int, float]:
    """The mix of the price states on either side that stands for a measured price."""
    offsets = policy.prices.offsets[period]
    below, above = np.flatnonzero(offsets <= price_offset), np.flatnonzero(offsets >= price_offset)
    if offsets[nearest] == price_offset or not (len(below) and len(above)):
        return {nearest: 1.0}
    low, high = int(below[offsets[below].argmax()]), int(above[offsets[above].argmin()])
    share = float((price_offset - offsets[low]) / (offsets[high] - offsets[low]))
    return {low: 1 - share, high: share}


class _BetweenPriceStates:
    def __init__(self, policy: CutPolicy) -> None:
        self._policy, model = policy, policy.model
        self._batteries = model.outgoing[[label.quantity == STORAGE_KWH for label in model.states]]

    def decide(self, now: Situation) -> Decisions:
        paths = [self._capped_by_cheaper_states(now, path) for path in range(len(now.states_kwh))]
        return Decisions(*map(np.concatenate, zip(*paths, strict=True)))

    def _capped_by_cheaper_states(self, now: Situation, path: int) -> Decisions:
        """No battery ends fuller than it would in any cheaper price state.

        A dear price foretells dear ones, and a chain fitted to few spikes can overdo that.
        """
        policy, batteries, offset = self._policy, self._batteries, float(now.price_offsets[path])
        program, offsets = policy.model.periods[now.period].program, policy.prices.offsets[now.period]
        weights = state_weights(policy, now.period, int(now.price_states[path]), offset)
        decided = self._solve(now, path, offset, weights)
        just_below_kwh = decided.columns[0, batteries] - SAME_LEVEL * program.column_unit
        if (just_below_kwh < program.lower[batteries]).all():
            return decided
        caps_kwh = program.upper[batteries]
        for state in np.flatnonzero(offsets < offset).tolist():
            cheaper = self._solve(now, path, offsets[state], {state: 1.0})
            caps_kwh = np.minimum(caps_kwh, cheaper.columns[0, batteries])
        if (caps_kwh >= just_below_kwh).all():
            return decided
        return self._solve(now, path, offset, weights, caps_kwh)

    def _solve(
        self,
        now: Situation,
        path: int,
        offset: float,
        weights: dict[int, float],
        caps_kwh: Floats | None = None,
    ) -> Decisions:
        policy, model, powers_kw = self._policy, self._policy.model, now.power_states[path]
        plan, count = Plan.of_one_period(model, now.period), len(model.states)
        priced = plan.to_decide_root()
        program, unit = priced.program, priced.program.cost_unit
        if caps_kwh is not None:
            lowest_kwh = program.lower[self._batteries]
            program = program.with_bounds(self._batteries, lowest_kwh, np.maximum(caps_kwh, lowest_kwh))
        for state, weight in weights.items():
            # A column for the state's future cost, counted in typical prices to share the others' scale.
            cuts, floor = policy.cuts[now.period][state] / unit, policy.floors[now.period] / unit
            program = program.with_columns(np.array([unit * weight]), np.array([floor]), np.array([np.inf]))
            rows = np.zeros((len(cuts), program.column_count))
            rows[:, model.outgoing], rows[:, -1] = -cuts[:, :count], 1
            program = program.with_rows(rows, cuts[:, count:] @ np.append(powers_kw, 1))

        # A price beyond every other cost changes nothing more, until it outbids the penalty on a miss.
        limit = HIGHEST_PRICE_SHARE * model.miss_price if count else np.inf
        point = plan.points(now.states_kwh[path], powers_kw[None, : len(model.uncertain)])
        dispatcher = Dispatcher(priced.extended(program), independent=True)
        columns, repaired = dispatcher.decide(point, np.clip([[offset]], -limit, limit))
        return Decisions(columns[:, : model.width], repaired)
