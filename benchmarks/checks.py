"""Two checks on the results of real sites:  python -m benchmarks.checks DATA_FOLDER

The first values a battery from a smart meter's imports and exports alone. The second makes `hedged`
keep the whole battery for emergencies on the weak grid, which its tuning does not choose.
"""

import argparse
from pathlib import Path
from unittest.mock import patch

import pandas as pd

import derscen
from benchmarks.panel import Raw, home
from benchmarks.problems import print_header, print_row
from benchmarks.sites import weak_grid
from derscen.control.predictive import Hedge
from derscen.simulate.tuning import HedgeSearch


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


def full_reserve(data: Path) -> None:
    raw = weak_grid(data)
    raw["backtest"]["methods"] = ["sddp", "hedged"]
    with patch.object(HedgeSearch, "combined", return_value=Hedge(reserve=1.0)):  # in place of the tuning
        summary = derscen.Study(raw).backtest().summary
    print_header("weak_grid", "cost", "over sddp", "95% interval")
    for row in summary.itertuples():
        amounts = row.cost, row.over_sddp, row.over_sddp_halfwidth
        print_row(row.method, *(f"{each:,.0f}" for each in amounts))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.checks", description=__doc__)
    parser.add_argument("data", type=Path)
    folder = parser.parse_args().data.resolve()
    smart_meter(folder)
    full_reserve(folder)
