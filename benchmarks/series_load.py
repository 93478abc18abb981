"""Times the loading of synthetic 10-minute SCADA files of growing length, each in a fresh process.

python benchmarks/series_load.py [--years 2.5 5 10 20] [--formats iso.csv german.csv parquet xlsx]
"""

import argparse
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import TypeVar

import numpy as np
import pandas as pd

from derscen.series.load import load_output_share
from derscen.series.source import SeriesSource

ROWS_PER_YEAR = 365 * 24 * 6
CAPACITY_KW = 2000
ZONE = "Europe/Berlin"
WRITERS: dict[str, Callable[[pd.DataFrame, Path], None]] = {
    "iso.csv": lambda rows, file: rows.to_csv(file),
    "german.csv": lambda rows, file: rows.to_csv(file, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "parquet": lambda rows, file: rows.to_parquet(file),
    "xlsx": lambda rows, file: rows.to_excel(file),
}
Result = TypeVar("Result")


def write_synthetic_file(file: Path, file_format: str, row_count: int) -> None:
    times = pd.date_range("2005-01-01", periods=row_count, freq="10min", tz=ZONE, name="Time")
    draws = np.random.default_rng(0).random((row_count, 3)) * [CAPACITY_KW, 25, 360]
    rows = pd.DataFrame(draws.round(2), times.tz_localize(None), ["Power (kW)", "Wind speed", "Direction"])
    WRITERS[file_format](rows, file)


def peak_memory_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def measure(file: Path) -> tuple[float, float, float, float]:
    """The first load's wall and CPU seconds, a cached load's CPU seconds, and the peak memory added."""
    source = SeriesSource(file=file, timezone=ZONE, capacity=CAPACITY_KW)
    memory_before_mb, wall_before_s, cpu_before_s = peak_memory_mb(), time.perf_counter(), time.process_time()
    load_output_share(source, step_hours=1, key="history", capacity_kw=CAPACITY_KW)
    wall_s, cpu_s = time.perf_counter() - wall_before_s, time.process_time() - cpu_before_s
    load_output_share(source, step_hours=1, key="history", capacity_kw=CAPACITY_KW)
    return wall_s, cpu_s, time.process_time() - cpu_before_s - cpu_s, peak_memory_mb() - memory_before_mb


def in_fresh_process(task: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(task, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--years", type=float, nargs="+", default=[2.5, 5, 10, 20])
    parser.add_argument("--formats", nargs="+", choices=WRITERS, default=["iso.csv", "german.csv", "parquet"])
    options = parser.parse_args()
    print("| format | years | rows | file MB | wall s | CPU s | cached CPU s | added peak MB |")
    print("|---" * 8 + "|")
    for file_format in options.formats:
        for years in options.years:
            row_count = round(years * ROWS_PER_YEAR)
            with tempfile.TemporaryDirectory() as folder:
                file = Path(folder) / f"synthetic.{file_format}"
                in_fresh_process(write_synthetic_file, file, file_format, row_count)
                wall_s, cpu_s, cached_s, memory_mb = in_fresh_process(measure, file)
                print(
                    f"| {file_format} | {years:g} | {row_count:,} | {file.stat().st_size / 1e6:.0f} "
                    f"| {wall_s:.2f} | {cpu_s:.2f} | {cached_s:.2f} | {memory_mb:.0f} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
