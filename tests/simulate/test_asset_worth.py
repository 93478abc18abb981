import numpy as np
import pytest

from derscen.clock import Clock
from derscen.config import config_from
from derscen.data.scenarios import Scenarios
from derscen.model.assemble import assemble
from derscen.simulate.asset_worth import cost_when_held, flexible_groups
from derscen.simulate.schedule import Schedule

NOTHING_UNCERTAIN = Scenarios(np.zeros((1, 2, 0)), np.zeros((1, 0, 0)), np.zeros((1, 2)))


def two_hours(prices, **assets):
    grid = {"import_limit_kw": 100, "export_limit_kw": 100, "import_price": prices}
    portfolio = config_from({"horizon": {"periods": 2}, "portfolio": {"grid": grid, **assets}}).portfolio
    return portfolio, assemble(portfolio, Clock(0, 1.0, 2, "UTC"), {}, np.zeros((2, 1)), is_episode=False)


def at_rest(model):
    columns = np.zeros((1, len(model), model.width))
    columns[:, :, model.layout.incoming] = model.layout.initial_levels
    return Schedule.settle(model, 0, columns, NOTHING_UNCERTAIN.price_offsets)


def test_a_fleet_is_valued_by_kind():
    portfolio, model = two_hours(
        [0.1, 0.3],
        storage={f"b{number}": {"max_kwh": 1, "initial_kwh": 0, "power_kw": 1} for number in range(7)},
        flexible_loads={"pump": {"baseline_kw": 10, "shift_limit": 0.5}},
        generators={"diesel": {"max_kw": 1, "cost": 9}},
    )
    batteries, pump = flexible_groups(portfolio, model.layout)
    assert (batteries.kind, batteries.asset, len(batteries.parts), pump.asset) == ("storage", "", 7, "pump")
    # The pump's 20 kWh cost 4, and the batteries earn 0.2 each.
    assert cost_when_held(model, NOTHING_UNCERTAIN, pump.parts, at_rest(model)) == pytest.approx(4 - 1.4)


def test_no_battery_burns_energy_at_a_negative_price():
    full = {"max_kwh": 10, "initial_kwh": 10, "power_kw": 4, "charge_efficiency": 0.5}
    _, model = two_hours([-0.1, 0.3], storage={"held": full, "free": full})
    assert cost_when_held(model, NOTHING_UNCERTAIN, np.array([0]), at_rest(model)) == pytest.approx(-4 * 0.3)
