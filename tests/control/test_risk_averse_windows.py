"""Under risk aversion, a window that has converged is within the tolerance in nested risk value."""

import numpy as np
import pytest
from sites import planner_of, window_at

from derscen.config import Sddp
from derscen.control.training import train_window

PERIODS, SIZE_KWH, CHARGE_KW, TOLERANCE = 16, 350, 25, 0.001
OFFSETS, MOVES = np.array([0, 0.3, 2]), np.array([[0.96, 0.03, 0.01], [0.8, 0.15, 0.05], [0.7, 0.2, 0.1]])
LEVELS_KWH, STARTS = np.arange(SIZE_KWH + 1), slice(None, None, SIZE_KWH // 7)


def risk_values(values, cvar_weight=0.0, cvar_tail=1.0):
    """From values by price state and level, those by the state before. CVaR tries every threshold."""
    worst = np.min([edge + MOVES @ np.maximum(values - edge, 0) / cvar_tail for edge in values], axis=0)
    return (1 - cvar_weight) * MOVES @ values + cvar_weight * worst


def values_of(window, prices, loads_kw, risk, cuts=None):
    """The nested risk value by dynamic programming over whole kWh, and what the first decision expects.

    With no cuts it is the optimum, exactly, since every limit is whole. With cuts, decisions follow them.
    """
    drawn_kw = LEVELS_KWH - LEVELS_KWH[:, None]
    believed = future = np.tile(window.terminal_cost.cost(LEVELS_KWH[:, None]), (3, 1))
    by_node = np.split(cuts.rows, np.cumsum(cuts.counts)) if cuts else []
    for period in reversed(range(PERIODS)):
        if cuts and period < PERIODS - 1:
            own = by_node[3 * period : 3 * period + 3]
            believed = np.array([(rows[:, :1] * LEVELS_KWH + rows[:, 1:]).max(axis=0) for rows in own])
        costs = (prices[period] + OFFSETS)[:, None, None] * (loads_kw[period] + drawn_kw)
        costs[:, (drawn_kw > CHARGE_KW) | (drawn_kw < -loads_kw[period])] = np.inf
        expected = costs + believed[:, None]
        values = np.take_along_axis(costs + future[:, None], expected.argmin(axis=2)[..., None], 2)[..., 0]
        believed = future = risk_values(values, **risk)
    return values[:, STARTS].mean(), expected.min(axis=2)[:, STARTS].mean()


@pytest.mark.parametrize("seed", [1, 6, 7])
def test_a_converged_window_is_within_the_tolerance_where_price_spikes_are_rare(seed):
    rng, risk = np.random.default_rng(seed), {"cvar_weight": 0.3, "cvar_tail": 0.05}
    prices, loads_kw = rng.uniform(0.1, 0.3, PERIODS), rng.integers(10, 90, PERIODS)
    battery = {"max_kwh": SIZE_KWH, "initial_kwh": 0, "charge_kw": CHARGE_KW, "discharge_kw": 90}
    raw = {
        "horizon": {"periods": PERIODS, "start": "2020-01-01 00:00"},
        "operation": {"replan_hours": 12},
        "portfolio": {
            "grid": {"import_limit_kw": 200, "import_price": prices.tolist()},
            "demand": {"load_kw": loads_kw.tolist()},
            "storage": {"b": battery},
        },
        "uncertainty": {"price": {"kind": "given", "offsets": OFFSETS, "transition": MOVES}},
    }
    window = window_at(planner_of(raw), "2020-01-01")
    policy = train_window(window, Sddp(risk=risk, tolerance=TOLERANCE), seed, PERIODS)
    assert policy.stop_reason == "converged"

    value, bound = values_of(window, prices, loads_kw, risk, policy.cuts)
    assert bound - 1e-6 <= values_of(window, prices, loads_kw, risk)[0] <= value + 1e-6
    offsets = [np.mean(np.linalg.matrix_power(MOVES, period) @ OFFSETS) for period in range(PERIODS)]
    idle_cost = (prices + offsets) @ loads_kw + window.terminal_cost.cost(LEVELS_KWH[STARTS, None]).mean()
    assert value - bound <= TOLERANCE * (idle_cost - values_of(window, prices, loads_kw, {})[0])
