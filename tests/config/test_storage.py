import random

import numpy as np
from scipy.optimize import linprog

from derscen.assets.storage import Storage
from derscen.config import Horizon

CELL = "portfolio.storage.cell"


def has_a_schedule(store, horizon):
    """Ask an LP over each period's charge, discharge and level."""
    periods, hours = horizon.periods, horizon.step_hours
    kept, each = store.retention_per_hour**hours, np.eye(periods)
    balance = np.hstack(
        [
            -store.charge_efficiency * hours * each,
            hours / store.discharge_efficiency * each,
            each - kept * np.eye(periods, k=-1),
        ]
    )
    levels = [(store.min_kwh, store.max_kwh)] * (periods - 1) + [(store.target_kwh, store.target_kwh)]
    return linprog(
        np.zeros(3 * periods),
        A_ub=np.hstack([each, each, 0 * each]),
        b_ub=np.full(periods, store.power_kw),
        A_eq=balance,
        b_eq=kept * store.initial_kwh * each[0],
        bounds=[(0, None)] * (2 * periods) + levels,
    ).success


def test_a_store_is_refused_exactly_when_no_schedule_exists():
    draw = random.Random(7)
    verdicts = []
    for _ in range(200):
        lowest = draw.uniform(0, 60)
        horizon = Horizon(periods=draw.randint(1, 8), step_hours=draw.choice([0.25, 1, 2]))
        store = Storage(
            min_kwh=lowest,
            max_kwh=100,
            initial_kwh=draw.uniform(lowest, 100),
            final_kwh=draw.choice([None, lowest, draw.uniform(lowest, 100)]),
            power_kw=draw.uniform(0, 25),
            retention_per_hour=draw.choice([1, draw.uniform(0.7, 1)]),
            charge_efficiency=draw.uniform(0.6, 1),
            discharge_efficiency=draw.uniform(0.6, 1),
        )
        verdicts.append(has_a_schedule(store, horizon))
        assert verdicts[-1] == (not list(store.problems_over(horizon, is_episode=True))), (store, horizon)
    assert 50 < sum(verdicts) < 150


def test_a_rating_that_only_just_makes_up_the_loss_is_enough(load):
    config = load(
        f"{CELL}={{min_kwh: 3, max_kwh: 9, initial_kwh: 3, power_kw: 0.9, retention_per_hour: 0.7}}"
    )
    assert config.portfolio.storage["cell"].power_kw == 0.9


def test_an_unreachable_final_level_names_the_store_and_the_range(problem):
    refusal = problem(f"{CELL}.final_kwh=200", f"{CELL}.power_kw=20")
    assert f"{CELL}.final_kwh" in refusal and "between 40 and 160 kWh" in refusal


def test_a_standing_loss_beyond_the_rating_names_the_store_and_the_period(problem):
    refusal = problem(f"{CELL}.retention_per_hour=0.2", f"{CELL}.power_kw=1")
    assert refusal.startswith(f"--set: {CELL}.power_kw") and "below min_kwh in period 2" in refusal
