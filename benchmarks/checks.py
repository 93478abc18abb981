"""Two checks on the results of real sites:  python -m benchmarks.checks DATA_FOLDER

The first values a battery from a smart meter's imports and exports alone. The second tries the simplest rival
on the weak grid, which keeps a fixed reserve in the battery for emergencies.
"""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import derscen
from benchmarks.panel import Raw, home
from benchmarks.problems import print_header, print_row
from benchmarks.sites import weak_grid


def from_the_meter(raw: Raw) -> Raw:
    """The same home, described by its imports and exports in place of its load and solar."""
    portfolio = raw["portfolio"]
    load, solar = portfolio["demand"]["history"], portfolio["solar"]["roof"]["history"]
    table = pd.read_csv(load["file"], comment="#", index_col=0, parse_dates=True)
    net_kw = (table[load["column"]] - table[solar["column"]]).tz_localize("UTC")
    exports = {"capacity_kw": 5, "history": (-net_kw).clip(lower=0)}
    return raw | {
        "portfolio": portfolio | {"demand": {"history": net_kw.clip(lower=0)}, "solar": {"roof": exports}}
    }


def smart_meter(data: Path) -> None:
    print_header("home", "tariff", "hindsight", "from the meter", "sddp", "from the meter")
    for number, tariff in ((1, "evening"), (5, "night"), (8, "flat"), (10, "evening")):
        raw = home(data, number, tariff)
        raw["operation"]["control"], raw["backtest"]["methods"] = "follow", ["sddp", "hindsight"]
        ways = [
            derscen.Study(each).backtest().summary.set_index("method") for each in (raw, from_the_meter(raw))
        ]
        savings = [way["saving"][method] for method in ("hindsight", "sddp") for way in ways]
        print_row(number, tariff, *(f"{saving:.2f}" for saving in savings))


def fixed_reserve(data: Path) -> None:
    raw = weak_grid(data)
    portfolio = raw["portfolio"]
    spare_kw = portfolio["grid"]["import_limit_kw"] - portfolio["demand"]["load_kw"]
    diesel_kw = portfolio["generators"]["diesel"]["max_kw"]

    def controller(reserve_kwh: float, state: dict[str, Any]) -> dict[str, Any]:
        """Run the diesel to hold the reserve, and go below it only where load would be shed."""
        surplus_kw = state["wind_kw"]["turbine"][-1] + spare_kw
        to_reserve_kw = reserve_kwh - state["storage_kwh"]["battery"]  # a period is an hour
        return {"storage_kw": {"battery": min(max(to_reserve_kw, surplus_kw), surplus_kw + diesel_kw)}}

    raw["backtest"]["methods"] = ["sddp"]
    print_header("weak_grid", "cost", "over sddp", "95% interval")
    rivals = {f"reserve {kwh} kWh": partial(controller, kwh) for kwh in (1000, 1500, 1750, 2000)}
    for row in derscen.Study(raw).backtest(rivals).summary.itertuples():
        print_row(
            row.method, *(f"{each:,.0f}" for each in (row.cost, row.over_sddp, row.over_sddp_halfwidth))
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checks", description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data.resolve()
    smart_meter(folder)
    fixed_reserve(folder)
