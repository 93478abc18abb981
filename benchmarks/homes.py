"""Sizing one home's battery, and running a thousand homes:  python -m benchmarks.homes DATA_FOLDER [PART ...]

`sizes` compares five batteries over a panel home's year. `backtest` replays fleets for 30 days, and `service`
times the answers of `derscen serve` for the largest. Each is the real command, in a process of its own.
"""

import argparse
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import yaml

from benchmarks.memory import PeakMemory
from benchmarks.panel import TARIFFS, Raw, home
from benchmarks.service import Service, wait_for

PARTS = ("sizes", "backtest", "service")
BATTERY = "portfolio.storage.battery"
SIZES_KWH = (2.5, 5, 7.5, 10, 15)
PANEL_HOMES, DAYS, CALLS = 12, 30, 5
PLANNING_SECONDS = 3600


def sizing(data: Path, folder: Path) -> Path:
    options: Raw = {"none": {"set": {BATTERY: None}}}
    for size in SIZES_KWH:
        options[f"{size} kWh"] = {"investment": 1000 + 400 * size, "set": {f"{BATTERY}.max_kwh": size}}
    raw = home(data, 1, "evening") | {"backtest": {"start": "2016-08-30", "end": "2017-07-30"}}
    return _written(folder, raw | {"compare": {"years": 12, "discount_rate": "5%", "options": options}})


def fleet(data: Path, folder: Path, count: int) -> Path:
    """No two sites are alike: each takes another stretch of a panel home's year, moved to the same dates.

    All their readings are in one file. They have the panel's four tariffs, and batteries of five sizes.
    """
    raw, columns, sites = home(data, 1, "flat", DAYS), dict[str, Any](), dict[str, Raw]()
    meters = pd.read_csv(raw["portfolio"]["demand"]["history"]["file"], index_col="time")
    for number in range(count):
        shift_days, panel_home = divmod(number, PANEL_HOMES)
        for quantity in ("load", "solar"):
            readings_kw = np.roll(meters[f"{quantity}_{panel_home + 1}_kw"], -24 * 4 * shift_days)
            columns[f"{quantity}_{number + 1}_kw"] = readings_kw
        import_price, export_price = list(TARIFFS.values())[(number + shift_days) % len(TARIFFS)]
        sites[f"home {number + 1}"] = {
            "portfolio.demand.history.column": f"load_{number + 1}_kw",
            "portfolio.solar.roof.history.column": f"solar_{number + 1}_kw",
            "portfolio.grid.import_price": import_price,
            "portfolio.grid.export_price": export_price,
            f"{BATTERY}.max_kwh": SIZES_KWH[number % len(SIZES_KWH)],
        }
    pd.DataFrame(columns, meters.index).iloc[: 24 * 65].to_csv(folder / "meters.csv")
    for series in (raw["portfolio"]["demand"], raw["portfolio"]["solar"]["roof"]):
        series["history"]["file"] = folder / "meters.csv"
    raw["backtest"]["methods"] = ["sddp"]
    return _written(folder, raw | {"sites": sites})


def time_sizes(data: Path, folder: Path) -> None:
    seconds, peak_mb = _timed("compare", sizing(data, folder), folder / "sizes")
    print(f"Five sizes and no battery, over 335 days: {seconds:.0f} s and {peak_mb:,.0f} MB.\n")


def time_backtests(data: Path, folder: Path, counts: Sequence[int]) -> None:
    print("| sites | seconds | seconds a site | peak memory (MB) |\n|---|---|---|---|")
    for count in counts:
        seconds, peak_mb = _timed("backtest", fleet(data, folder, count), folder / str(count))
        if len(failed := pd.read_parquet(folder / str(count) / "backtest/failed_sites.parquet")):
            raise SystemExit(f"Some sites failed:\n{failed}")
        print(f"| {count:,} | {seconds:.0f} | {seconds / count:.2f} | {peak_mb:,.0f} |", flush=True)


def time_service(data: Path, folder: Path, count: int) -> None:
    rng, config = np.random.default_rng(0), fleet(data, folder, count)

    def state(hour: int) -> Raw:
        sites = {
            f"home {number + 1}": {
                "storage_kwh": {"battery": f"{rng.uniform(5, 95):.0f}%"},
                "demand_kw": rng.uniform(0.3, 3),
                "solar_kw": {"roof": rng.uniform(0, 2)},
            }
            for number in range(count)
        }
        return {"time": f"2016-09-15T{hour:02}:00Z", "sites": sites}

    with PeakMemory() as memory, closing(Service(config, folder)) as service:
        began = time.perf_counter()
        service.call("/decide", state(12)).raise_for_status()  # this sets the service's clock
        print(f"\nIts first answer, before any plan, took {time.perf_counter() - began:.1f} s.")
        wait_for(lambda: _has_plans(service, count), "every site's plan", PLANNING_SECONDS)
        print(f"The service had planned {count:,} sites after {time.perf_counter() - began:.0f} s.")
        request = {"request_kw": -1.0 * count}
        calls = {
            "no request": {},
            "a request": request,
            "a request and no plans": request | {"with_plan": False},
        }
        for name, keys in calls.items():
            seconds = [_answer_seconds(service, state(13 + at) | keys) for at in range(CALLS)]
            median = statistics.median(seconds)
            print(f"With {name}: a median of {median:.1f} s, and {max(seconds):.1f} s at most.")
    print(f"Its peak memory was {memory.peak_mb:,.0f} MB.")


def _has_plans(service: Service, count: int) -> bool:
    time.sleep(count / 100)  # each look at a large fleet's health takes time from its planning
    health = service.call("/health").json()
    return bool(health["planned_sites"] == count and not health["is_planning"])


def _answer_seconds(service: Service, state: Raw) -> float:
    began = time.perf_counter()
    answer = service.call("/decide", state).raise_for_status().json()
    seconds = time.perf_counter() - began
    if answer["warnings"]:  # a fallback is faster than a decision, and must not be timed as one
        raise SystemExit("\n".join(answer["warnings"]))
    return seconds


def _timed(command: str, config: Path, out: Path) -> tuple[float, float]:
    began = time.perf_counter()
    with PeakMemory() as memory:
        arguments = [command, str(config), "--out", str(out), "--quiet"]
        subprocess.run([sys.executable, "-m", "derscen", *arguments], check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - began, memory.peak_mb


def _written(folder: Path, raw: Raw) -> Path:
    raw["operation"]["control"] = "follow"
    yaml.SafeDumper.add_multi_representer(Path, lambda dumper, path: dumper.represent_str(str(path)))
    (path := folder / "config.yaml").write_text(yaml.safe_dump(raw, sort_keys=False), encoding="utf-8")
    return path


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.homes", description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of real data files")
    parser.add_argument("parts", nargs="*", metavar="PART", default=PARTS, help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--sites", type=int, nargs="+", default=[100, 300, 1000], help="the fleets' sizes")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part called {unknown.pop()}")
    with TemporaryDirectory() as name:
        data, folder = arguments.data.resolve(), Path(name)
        if "sizes" in arguments.parts:
            time_sizes(data, folder)
        if "backtest" in arguments.parts:
            time_backtests(data, folder, arguments.sites)
        if "service" in arguments.parts:
            time_service(data, folder, max(arguments.sites))


if __name__ == "__main__":
    main()
