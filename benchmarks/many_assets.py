"""Plan a day for many synthetic assets behind one meter:  python -m benchmarks.many_assets [ASSETS]..."""

import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

import derscen
from benchmarks.memory import PeakMemory
from derscen.sddp.training import load_engine

DATA = Path(__file__).parents[1] / "data"
TIME = "2019-07-01T00:00Z"


def site(assets: int, is_uncertain: bool) -> dict[str, Any]:
    """Behind one connection, which cannot charge them all at once."""
    rng, count = np.random.default_rng(0), assets // 2

    def battery() -> dict[str, Any]:
        sizes = {"max_kwh": rng.uniform(8, 15), "power_kw": rng.uniform(3, 6)}
        return sizes | {"initial_kwh": 4, "round_trip_efficiency": 0.9, "wear_cost": 0.02}

    def vehicle() -> dict[str, Any]:
        hours = {"leaves": f"{rng.integers(6, 10)}:00", "returns": f"{rng.integers(16, 20)}:00"}
        trip = hours | {"needs_kwh": 45, "uses_kwh": rng.uniform(5, 25)}
        return {"max_kwh": 60, "initial_kwh": 30, "charge_kw": 7, "trips": [trip]}

    tariff = [
        {"to": "06:00", "value": 0.05},
        {"from": "16:00", "to": "20:00", "value": 0.25},
        {"value": 0.12},
    ]
    market = {"kind": "markov", "history": DATA / "synthetic_prices.csv"}
    return {
        "horizon": {"periods": 24},
        "operation": {"replan_hours": 24, "fit_days": 56},
        "portfolio": {
            "grid": {
                "import_limit_kw": 4 * assets,
                "export_limit_kw": 2 * assets,
                "import_price": {"timetable": tariff},
            },
            "storage": {f"battery {number}": battery() for number in range(count)},
            "vehicles": {f"vehicle {number}": vehicle() for number in range(count)},
        },
        "uncertainty": {"price": market} if is_uncertain else {},
    }


def plan_a_day(assets: int, is_uncertain: bool) -> None:
    raw = site(assets, is_uncertain)
    levels = {
        quantity: {name: asset["initial_kwh"] for name, asset in raw["portfolio"][kind].items()}
        for kind, quantity in (("storage", "storage_kwh"), ("vehicles", "vehicle_kwh"))
    }
    state = {"time": TIME, **levels, "import_price": 0.09 if is_uncertain else 0.05}
    seconds = []
    with PeakMemory() as memory:
        study = derscen.Study(raw)
        for _ in range(2):
            began = time.perf_counter()
            answer = study.decide(state)
            seconds.append(f"{time.perf_counter() - began:.1f}")
    cells = [assets, "uncertain" if is_uncertain else "known", *seconds, f"{memory.peak_mb:,.0f}"]
    cost = answer["period_cost"] + answer["expected_future_cost"]
    print("|", " | ".join(map(str, cells)), f"| {cost:,.2f} |", *answer["warnings"], flush=True)


if __name__ == "__main__":
    load_engine()
    print("| assets | prices | seconds to plan | seconds to decide again | peak MB | the plan's cost |")
    for size in map(int, sys.argv[1:] or (10, 100, 1000)):
        for uncertain in (False, True):
            plan_a_day(size, uncertain)
