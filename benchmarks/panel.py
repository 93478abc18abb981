"""The panel of ordinary sites, on real data:  python -m benchmarks.panel DATA_FOLDER [PART ...]

`homes` backtests twelve homes on four tariffs, and `buildings` three buildings under a peak charge. `months`
backtests every whole month of those buildings' files. docs/reference/data-sources.md lists the files. Each
backtest's figures go to results/panel/. `--control` sets `operation.control`, and may be repeated.
"""

import argparse
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

import derscen

Raw = dict[str, Any]
BASELINES = ["deterministic", "hedged", "rule"]
CLEAR_LOSS = 0.03  # of the score


def _two_rates(first: str, last: str, inside: float, outside: float) -> Raw:
    return {"timetable": [{"from": first, "to": last, "value": inside}, {"value": outside}]}


TARIFFS = {
    "flat": (0.30, 0.08),
    "evening": (_two_rates("16:00", "21:00", 0.54, 0.22), 0.05),
    "night": (_two_rates("00:00", "05:00", 0.09, 0.28), 0.15),
    "night_low": (_two_rates("00:00", "06:00", 0.15, 0.30), 0.04),
}
# By building: its file, the battery's energy, the grid's limit, its backtest, and all its whole months.
BUILDINGS = {
    "library": (
        "ucsd_library_2017_2020.csv",
        400,
        1500,
        ("2019-08-01", "2019-11-30"),
        ("2017-10", "2020-02"),
    ),
    "music": ("ucsd_music_2016_2020.csv", 100, 500, ("2019-06-01", "2019-09-30"), ("2016-10", "2020-02")),
    "office": ("ucsd_office_2016_2020.csv", 200, 500, ("2019-05-01", "2019-10-31"), ("2016-05", "2020-02")),
}


def home(data: Path, number: int, tariff: str, days: int = 30) -> Raw:
    """Each home begins a month after the one before. Every day of the file has 24 rows, so it is in UTC."""
    meter = {"file": data / "fontana_homes_2016_2017.csv", "unit": "kW", "timezone": "UTC"}
    first = pd.Timestamp("2016-09-01") + pd.DateOffset(months=(number - 1) % 11)
    prices = dict(zip(("import_price", "export_price"), TARIFFS[tariff], strict=True))
    solar = {"capacity_kw": 5, "history": meter | {"column": f"solar_{number}_kw", "capacity": 5}}
    return {
        "currency": "USD",
        "horizon": {"periods": 48},
        "operation": {"fit_days": 28},
        "portfolio": {
            "grid": {"import_limit_kw": 20, "export_limit_kw": 10, **prices},
            "demand": {"history": meter | {"column": f"load_{number}_kw"}},
            "solar": {"roof": solar},
            "storage": {
                "battery": {"max_kwh": 10, "initial_kwh": 5, "power_kw": 5, "round_trip_efficiency": 0.9}
            },
        },
        "backtest": {"start": first.date(), "end": (first + pd.Timedelta(days=days - 1)).date()},
    }


def building(data: Path, name: str) -> Raw:
    file, size_kwh, limit_kw, (start, end), _ = BUILDINGS[name]
    zone, battery = "America/Los_Angeles", {"max_kwh": size_kwh, "initial_kwh": size_kwh / 2}
    battery |= {"power_kw": size_kwh / 2, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    grid = {"import_price": _two_rates("16:00", "21:00", 0.16, 0.10), "peak_charge": {"price_per_kw": 20}}
    meter = {"file": data / file, "column": "RealPower", "unit": "kW", "timezone": zone}
    return {
        "currency": "USD",
        "horizon": {"periods": 48, "timezone": zone},
        "operation": {"fit_days": 56},
        "portfolio": {
            "grid": grid | {"import_limit_kw": limit_kw},
            "demand": {"history": meter, "shedding_cost": 100},
            "storage": {"battery": battery},
        },
        "backtest": {"start": start, "end": end},
    }


def all_months(data: Path, name: str) -> Raw:
    first, last = map(pd.Period, BUILDINGS[name][-1])
    return building(data, name) | {
        "backtest": {"start": first.start_time.date(), "end": last.end_time.date()}
    }


def cells(data: Path, part: str) -> Iterator[tuple[str, str, Raw]]:
    """Each backtest's group, name and config."""
    if part == "homes":
        yield from ((each, f"home {n}", home(data, n, each)) for each in TARIFFS for n in range(1, 13))
    else:
        make = building if part == "buildings" else all_months
        yield from ((name, name, make(data, name)) for name in BUILDINGS)


def monthly_costs(raw: Raw) -> pd.DataFrame:
    with TemporaryDirectory() as folder:
        bill = derscen.Study(raw, out=folder).backtest()["backtest/bill"]
    return bill.groupby(["month", "method"])["cost"].sum().unstack()


def scores(costs: pd.DataFrame) -> pd.DataFrame:
    found = costs.rsub(costs["passive"], axis=0).div(costs["passive"] - costs["hindsight"], axis=0)
    return found.assign(best=found[BASELINES].max(axis=1))[["sddp", *BASELINES, "best"]]


def table_rows(found: pd.DataFrame) -> Iterator[str]:
    """By group and for all: the mean scores, SDDP's worst, and how often it clearly loses and wins."""
    yield f"| | backtests | {' | '.join(found.columns)} | SDDP's worst | clear losses | clear wins |"
    for group, rows in (*found.groupby(level=0, sort=False), ("all", found)):
        lead, means = rows["sddp"] - rows["best"], " | ".join(f"{mean:.3f}" for mean in rows.mean())
        counts = f"{(lead < -CLEAR_LOSS).sum()} | {(lead > CLEAR_LOSS).sum()}"
        yield f"| {group} | {len(rows)} | {means} | {rows['sddp'].min():.3f} | {counts} |"


def main(data: Path, parts: Sequence[str], controls: Sequence[str], workers: int | None) -> None:
    out = Path("results", "panel")
    out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(workers) as pool:
        for part, control in product(parts, controls):
            groups, names, configs = zip(*cells(data, part), strict=True)
            for raw in configs:
                raw["operation"]["control"] = control
            keys = list(zip(groups, names, strict=True))
            costs = pd.concat(pool.map(monthly_costs, configs), keys=keys, names=["group", "site"])
            if part != "months":
                costs = costs.groupby(["group", "site"], sort=False).sum()
            costs.to_csv(out / f"{part}_{control}.csv")
            print(f"\n{part}, control: {control}", *table_rows(scores(costs)), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.panel", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", help="homes and buildings by default")
    parser.add_argument("--control", action="append", choices=["known", "follow", "fixed"])
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"homes", "buildings", "months"}:
        parser.error(f"there is no part {min(unknown)}. Choose from homes, buildings and months")
    parts, controls = arguments.parts or ["homes", "buildings"], arguments.control or ["known"]
    main(arguments.data.resolve(), parts, controls, arguments.workers)
