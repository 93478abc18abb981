"""Configs and synthetic data for tests, and ways to run them."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from derscen.config import Config
from derscen.paper.policy.improve import train_portfolio
from derscen.paper.policy.train import PortfolioProblem, training_settings
from derscen.paper.portfolio import portfolio_model
from derscen.paper.uncertainty.fit import given_models
from derscen.paper.uncertainty.models import HorizonModels
from derscen.simulate.simulator import Segment, simulate

ROOT = Path(__file__).parents[2]
CASES = ROOT / "tests" / "paper" / "cases"
COMMAND = [sys.executable, "-m", "derscen"]

# The case study at a size that takes a second or two.
SMALL_STUDY = [
    ROOT / "configs" / "case_study.yaml",
    *("--set", "starts=[0.15, 0.45]"),
    *("--set", "uncertainty={reference: {order: [1, 1, 0], paths: 300}, policy_model: {outcomes: 5}}"),
    *("--set", "trees={C1: [1, 1, 1, 1, 1, 1], C3: [1, 2, 4, 6, 8, 10]}"),
    *("--set", "sddp={tolerance: 0.02, simulation_paths: 50}"),
    *("--set", "validation.paths=60"),
]


def table1():
    return yaml.safe_load((CASES / "table1_given_ar1.yaml").read_text())


def random_study(seed, periods=4):
    """A small feasible portfolio whose given wind model can leave [0, capacity] at both ends."""
    rng = np.random.default_rng(seed)

    def draw(low, high, count=None):
        return np.round(rng.uniform(low, high, count), 3).tolist()

    def battery():
        initial = draw(100, 200)
        limits = {"min_kwh": draw(0, 60), "max_kwh": draw(230, 350), "power_kw": draw(80, 140)}
        losses = (
            {"charge_efficiency": draw(0.8, 1), "discharge_efficiency": draw(0.8, 1)}
            if rng.integers(3)
            else {}
        )
        levels = {"initial_kwh": initial, "final_kwh": initial + draw(-25, 25)}
        return limits | losses | levels | {"retention_per_hour": draw(0.93, 1)}

    def load():
        return {"baseline_kw": draw(50, 150, periods), "shift_limit": draw(0, 0.5)}

    def several(prefix, make):
        return {f"{prefix}{number}": make() for number in range(rng.integers(3))}

    return {
        "seed": seed,
        "horizon": {"periods": periods, "step_hours": float(rng.choice([0.25, 0.5, 1, 2]))},
        "portfolio": {
            "grid": {
                "import_limit_kw": draw(300, 1100),
                "export_limit_kw": draw(0, 100),
                "import_price": draw(0.1, 0.35, periods),
                "export_price": draw(0, 0.06, periods),
            },
            "demand": {"load_kw": draw(280, 450, periods), "shedding_cost": 6.0},
            "storage": several("battery", battery),
            "flexible_loads": several("load", load),
            "generators": several("generator", lambda: {"max_kw": draw(20, 100), "cost": draw(0.2, 1)}),
            "wind": {"turbine": {"capacity_kw": 500}},
        },
        "uncertainty": {
            "policy_model": {
                "kind": "given",
                "coefficients": [draw(0.5, 0.8), draw(-0.1, 0.2)][: rng.integers(1, 3)],
                "intercept_kw": 60,
                "noise_kw": [-170, 10, 200],
                "probabilities": [0.3, 0.5, 0.2],
            }
        },
        "starts": [draw(0.05, 0.9)],
    }


def posed(raw, models=None):
    """A config with given models, as (config, outlook, problem)."""
    config = Config.model_validate(raw)
    outlook = HorizonModels.of(models or given_models(config), config.horizon)
    return config, outlook, PortfolioProblem.of(config, portfolio_model(config, outlook, {}), outlook)


def trained(raw, models=None, may_stall=False):
    """The same, trained: (outlook, policy, lower bounds)."""
    config, outlook, problem = posed(raw, models)
    result = train_portfolio(problem, training_settings(config))
    assert result.stop_reason == "converged" or (may_stall and result.stop_reason == "stalled")
    return outlook, result.policy, result.state.log[-1].lower_bounds


def closed_loop(window, controller, scenarios):
    return simulate(Segment(window, scenarios), controller)


def write_config(folder, raw, name="study.yaml"):
    (folder / name).write_text(yaml.safe_dump(raw, sort_keys=False))
    return folder / name


def write_series(path, column, values, start="2019-01-01", step="h"):
    times = pd.date_range(start, periods=len(values), freq=step, tz="UTC")
    pd.DataFrame({"time": times, column: values}).to_csv(path, index=False)
    return str(path)


def synthetic_wind_kw(count, seed=0):
    rng, level = np.random.default_rng(seed), [400.0]
    for shock in rng.normal(0, 70, count - 1):
        level.append(float(np.clip(0.9 * level[-1] + 35 + shock, 0, 1000)))
    return np.round(level, 3)


def table(folder, name):
    return pd.read_parquet(Path(folder) / f"{name}.parquet")


def assert_same_numbers(folder, other):
    """Every table is identical to the last bit, times aside."""
    names = sorted(path.relative_to(folder).with_suffix("") for path in Path(folder).rglob("*.parquet"))
    assert len(names) > 2
    for name in names:
        first, second = (table(each, name).filter(regex="^(?!.*seconds)") for each in (folder, other))
        pd.testing.assert_frame_equal(first, second, check_exact=True, obj=str(name))
