"""A simulated month against the real `derscen serve`, on synthetic data: python -m benchmarks.service

A new site calls it through a clock change, while other clients post and read, and it is killed at random.
"""

import argparse
import itertools
import math
import os
import random
import re
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zoneinfo import ZoneInfo

import httpx
import numpy as np
import psutil

from derscen.clock import DAY_S, HOUR_S, iso
from derscen.series.store import MEASURED, POSTED, STORE_FILE, StoredSeries

CONFIGS = Path(__file__).parents[1] / "configs"
ZONE = ZoneInfo("Europe/London")
CLOCK_CHANGE = datetime(2025, 10, 26, tzinfo=ZONE)
PRICE, DEMAND = "portfolio.grid.import_price", "portfolio.demand.history"
SOLAR = "portfolio.solar.roof.history"
STEP_S, FULL_KWH, ONE_WAY = 1800, 8.0, 0.9**0.5  # as in new_home.yaml
FAULTS = ("Deciding failed", "could not be", "Planning failed", "not stored", "cannot be used")
PATIENCE_SECONDS = 300  # the first plan of an installation compiles machine code
MOST_GROWTH_MB = 10
STATES: dict[str, tuple[str, dict[str, Any]]] = {
    "home": ("2019-05-08", {"storage_kwh": {"battery": 5}, "solar_kw": {"roof": 0.4}, "demand_kw": 0.6}),
    "office": ("2019-06-12", {"storage_kwh": {"battery": 60}, "demand_kw": 90, "peak_kw": 120}),
    "merchant": ("2019-05-22", {"storage_kwh": {"battery": "50%"}, "import_price": 0.05}),
    "fleet": (
        "2019-04-24",
        {
            "storage_kwh": {"depot": 50, "shop": 15},
            "vehicle_kwh": {"van": 60, "car": 40},
            "shifted_kwh": {"cold_store": 0},
            "indoor_c": {"hall": 20.5},
            "import_price": 0.11,
        },
    ),
}


def wait_for(condition: Callable[[], Any], what: str, seconds: float = PATIENCE_SECONDS) -> Any:
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {seconds} s for {what}.")
        time.sleep(0.05)
    return result


def is_running(process: psutil.Process) -> bool:
    with suppress(psutil.NoSuchProcess):
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    return False


class Service:
    """The real process on a free loopback port. It has a new one after each start."""

    def __init__(self, config: Path, folder: Path) -> None:
        self._command = [sys.executable, "-m", "derscen", "serve", str(config), "--port", "0"]
        self.out, self.log = folder / "out", folder / "log.txt"
        self.children: set[psutil.Process] = set()  # of every start
        self._client = httpx.Client(timeout=PATIENCE_SECONDS, trust_env=False)
        self._is_up = threading.Lock()  # held while the port is not this service's
        self._start()

    def call(self, path: str, body: Any = None) -> httpx.Response:
        with self._is_up:
            url = self.url + path
        return self._client.request("GET" if body is None else "POST", url, json=body)

    def is_planning(self) -> bool:
        return bool(self.call("/health").json()["is_planning"])

    def wait_until_planned(self) -> None:
        wait_for(lambda: not self.is_planning(), "planning to end")

    def worker(self) -> psutil.Process | None:
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.Error):
                if "spawn_main" in " ".join(child.cmdline()):
                    return child
        return None

    def kill_and_restart(self) -> None:
        with self._is_up:
            self._end(self.process.kill)
            self._start()

    def close(self) -> None:
        self._end(self.process.terminate)
        self._client.close()

    def orphans(self) -> list[psutil.Process]:
        with suppress(TimeoutError):
            wait_for(lambda: not any(map(is_running, self.children)), "its processes to end", 30)
        return list(filter(is_running, self.children))

    def _end(self, send_signal: Callable[[], None]) -> None:
        with suppress(psutil.NoSuchProcess):
            self.children.update(psutil.Process(self.process.pid).children(recursive=True))
        send_signal()
        self.process.wait(PATIENCE_SECONDS)

    def _start(self) -> None:
        environment = {name: value for name, value in os.environ.items() if name != "DERSCEN_TOKEN"}
        with self.log.open("ab") as log:
            earlier = log.tell()
            command = [*self._command, "--out", str(self.out)]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, env=environment)

        def address() -> re.Match[str] | None:
            text = self.log.read_bytes()[earlier:].decode(errors="replace")
            if self.process.poll() is not None:
                raise RuntimeError(f"The service did not start: {text}")
            return re.search(r"http://127\.0\.0\.1:\d+(?=\s)", text)

        self.url: str = wait_for(address, "the service to start")[0]


class Simulation:
    """Kills fall in the first half. The second has none, so that memory can be watched."""

    def __init__(self, service: Service, days: int, seed: int) -> None:
        first_s = int((CLOCK_CHANGE - timedelta(days=days * 2 // 3)).timestamp())
        self.service, self.random = service, random.Random(seed)
        self.starts_s = range(first_s, first_s + days * DAY_S, STEP_S)
        self.calm_s, self.time_s = first_s + days * DAY_S // 2, first_s
        self.kills_s = self.random.sample(range(first_s, self.calm_s, STEP_S), max(2, days // 2))
        self.acknowledged: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)
        self.failures: list[str] = []
        self.planned_from_s: int | None = None
        self.cut_calls = self.planning_kills = 0
        self.answer_ms: dict[str, list[float]] = defaultdict(list)
        self.memory_mb: dict[str, list[float]] = defaultdict(list)
        self._is_done = threading.Event()

    def run(self) -> None:
        with ThreadPoolExecutor() as threads:
            clients = [threads.submit(self._keep, partial(self._post_sample, at)) for at in (60, 120)]
            clients += [threads.submit(self._keep, self._read) for _ in range(2)]
            try:
                self._run_site(threads)
            finally:
                self._is_done.set()
            for client in clients:
                client.result()

    def _run_site(self, threads: ThreadPoolExecutor) -> None:
        level_kwh, readings = FULL_KWH / 2, dict[str, Any]()
        self._post_prices(0)
        for start_s in self.starts_s:
            self.time_s, is_busy, kill = start_s, self.service.is_planning(), None
            if self.time_s in self.kills_s:
                # Every other kill waits for a plan, which a changed price calls for.
                is_in_planning = self.kills_s.index(self.time_s) % 2 == 0
                if is_in_planning:
                    self._post_prices(0)
                kill = threads.submit(self._kill, self.random.uniform(0, 0.03), is_in_planning)
            order = self._decide(level_kwh, readings, is_busy)
            if kill:
                kill.result()
            demand_kw, solar_kw = self._powers_kw(self.time_s)
            readings = {"demand_kw": demand_kw, "solar_kw": {"roof": solar_kw}}
            wanted_kw = order["grid_target_kw"] - (demand_kw - solar_kw)
            drawn_kwh = min(max(wanted_kw, order["min_kw"]), order["max_kw"]) * STEP_S / HOUR_S
            level_kwh += drawn_kwh * ONE_WAY if drawn_kwh > 0 else drawn_kwh / ONE_WAY
            level_kwh = min(max(level_kwh, 0.0), FULL_KWH)
            if f"{datetime.fromtimestamp(self.time_s, ZONE):%H:%M}" == "16:00":
                self._post_prices(1)
            # Time runs thousands of times too fast here, so planning is let catch up every two hours.
            if self.time_s % (2 * HOUR_S) == HOUR_S:
                self.service.wait_until_planned()
                self._note_memory()

    def _decide(self, level_kwh: float, readings: dict[str, Any], is_busy: bool) -> dict[str, Any]:
        state = {"time": iso(self.time_s), "storage_kwh": {"battery": level_kwh}, **readings}
        response = self._call("/decide", state)
        answer, before_s = response.json(), self.time_s - STEP_S
        order, warnings = answer["inverter"]["battery"], " ".join(answer["warnings"])
        if readings:
            self.acknowledged[DEMAND, MEASURED][before_s] = readings["demand_kw"]
            self.acknowledged[SOLAR, MEASURED][before_s] = readings["solar_kw"]["roof"]
        times = [iso(self.time_s + at * STEP_S) for at in range(len(answer["plan"]))]
        if not (
            [step["time"] for step in answer["plan"]] == times
            and [answer["time"], answer["valid_until"]] == times[:2]
            and -3.001 <= order["min_kw"] <= order["max_kw"] <= 3.001
            and not any(fault in warnings for fault in FAULTS)
        ):
            self.failures.append(f"The answer for {iso(self.time_s)} is faulty: {order} {warnings}")
        if answer["controller"] == "rule":
            kind = "on self-consumption"
            if self.planned_from_s:
                self.failures.append(f"The site stopped planning at {iso(self.time_s)}: {warnings}")
        else:
            self.planned_from_s = self.planned_from_s or self.time_s
            kind = "with a plan, while the worker plans" if is_busy else "with a plan"
            if self.time_s < self.calm_s:
                kind = "with a plan, among kills and restarts"
        self.answer_ms[kind].append(1000 * response.elapsed.total_seconds())
        return dict(order)

    def _call(self, path: str, body: Any = None) -> httpx.Response:
        """Call again if a kill cuts the call short, as a real client would."""
        for _ in range(20):
            with suppress(httpx.TransportError):
                return self.service.call(path, body).raise_for_status()
            self.cut_calls += 1
        raise RuntimeError(f"The service does not answer {path}.")

    def _kill(self, delay_seconds: float, is_in_planning: bool) -> None:
        time.sleep(delay_seconds)
        self.planning_kills += is_in_planning and self.service.is_planning()
        self.service.kill_and_restart()

    def _post(self, key: str, values: dict[int, float]) -> None:
        self._call(f"/series/{key}", {iso(time_s): value for time_s, value in values.items()})
        self.acknowledged[key, POSTED].update(values)

    def _post_prices(self, days_ahead: int) -> None:
        today = datetime.fromtimestamp(self.time_s, ZONE).replace(hour=0, minute=0)
        first_s, end_s = (int((today + timedelta(days=days_ahead + at)).timestamp()) for at in (0, 1))
        self._post(
            PRICE,
            {
                time_s: round(0.22 + 0.1 * _wave(time_s, 18) + self.random.uniform(-0.02, 0.02), 4)
                for time_s in range(first_s, end_s, STEP_S)
            },
        )

    def _post_sample(self, offset_s: int, count: int) -> None:
        """A sensor's sample. No time is posted twice, so that no later post can make up for a lost one."""
        time_s = self.time_s + offset_s + 120 * (count % 14)
        if time_s not in self.acknowledged[DEMAND, POSTED]:
            self._post(DEMAND, {time_s: self._powers_kw(time_s)[0]})

    def _read(self, count: int) -> None:
        self._call(("/", "/health", "/plan")[count % 3] if self.answer_ms else "/health")

    def _keep(self, act: Callable[[int], None]) -> None:
        for count in itertools.count():
            if self._is_done.wait(0.25):
                return
            act(count)

    def _powers_kw(self, time_s: int) -> tuple[float, float]:
        noise, cloud = random.Random(time_s).random(), random.Random(time_s // DAY_S).uniform(0.2, 1)
        demand_kw = 0.5 + 0.3 * _wave(time_s, 19) + 0.5 * noise
        return round(demand_kw, 3), round(max(0.0, 4 * _wave(time_s, 12) - 1) * cloud, 3)

    def _note_memory(self) -> None:
        if self.time_s >= self.calm_s and self.planned_from_s and (worker := self.service.worker()):
            for name, process in (("service", psutil.Process(self.service.process.pid)), ("worker", worker)):
                self.memory_mb[name].append(process.memory_info().rss / 2**20)

    def report(self) -> None:
        """Check the service once it has stopped, and print the figures."""
        lost, orphans = 0, self.service.orphans()
        for (key, source), values in self.acknowledged.items():
            times_s, stored = StoredSeries(self.service.out / STORE_FILE, key).rows(source)
            lost += len(values.items() - set(zip(times_s.tolist(), stored.tolist(), strict=True)))
        first_s, end_s = self.starts_s.start, self.starts_s.stop
        planned_days = ((self.planned_from_s or math.inf) - first_s) / DAY_S
        print(f"Synthetic data, from {iso(first_s)} to {iso(end_s)}: {len(self.starts_s):,} periods")
        print(f"Kills: {len(self.kills_s)}, {self.planning_kills} in planning; calls cut: {self.cut_calls}")
        print(f"Acknowledged values: {sum(map(len, self.acknowledged.values())):,}; lost: {lost}")
        print(f"Child processes: {len(self.service.children)}; orphaned: {len(orphans)}")
        print(f"Planning began after {planned_days:.2f} days")
        checks = {
            "Acknowledged values were lost.": lost,
            "Processes were orphaned.": orphans,
            "The site did not move to planning on its fourth day.": not 3 <= planned_days < 4,
            "The service logged a traceback.": "Traceback" in self.service.log.read_text(),
            "The service did not stop cleanly.": self.service.process.returncode,
        }
        for name, sizes_mb in self.memory_mb.items():
            quarters = [float(np.median(part)) for part in np.array_split(sizes_mb, min(4, len(sizes_mb)))]
            sizes = ", ".join(f"{size:.1f}" for size in quarters)
            print(f"Memory of the {name}, by quarter of {len(sizes_mb) / 12:.1f} calm days: {sizes} MB")
            # In the first quarter, caches are still filling.
            checks[f"The {name}'s memory grew."] = quarters[-1] - quarters[:2][-1] > MOST_GROWTH_MB
        self.failures += [failure for failure, has_failed in checks.items() if has_failed]
        print_times(self.answer_ms)


def _wave(time_s: int, peak_hour: int) -> float:
    return math.cos(2 * math.pi * (time_s - peak_hour * HOUR_S) / DAY_S)


def print_times(answer_ms: dict[str, list[float]]) -> None:
    print("\n| answers | count | median, ms | 99th percentile, ms | worst, ms |\n|---|--:|--:|--:|--:|")
    for kind, times_ms in answer_ms.items():
        figures = " | ".join(f"{ms:,.0f}" for ms in np.percentile(times_ms, [50, 99, 100]))
        print(f"| {kind} | {len(times_ms):,} | {figures} |")


@contextmanager
def served(config: Path) -> Iterator[Service]:
    with TemporaryDirectory() as folder, closing(Service(config, Path(folder))) as service:
        yield service


def simulate(days: int, seed: int = 0) -> list[str]:
    """Print the figures, and return the failures. Slow answers are not among them."""
    with TemporaryDirectory() as folder:
        with closing(Service(CONFIGS / "new_home.yaml", Path(folder))) as service:
            simulation = Simulation(service, days, seed)
            simulation.run()
        simulation.report()
    return simulation.failures


def time_examples() -> list[str]:
    """Time each example's answers through an afternoon and evening, with a plan at hand."""
    answer_ms, failures = defaultdict(list), []
    for name, (day, readings) in STATES.items():
        with served(CONFIGS / f"{name}.yaml") as service:
            for hour in range(13, 22):
                state = {"time": f"{day}T{hour}:00", **readings}
                service.call("/decide", state).raise_for_status()
                service.wait_until_planned()
                for _ in range(12):
                    response = service.call("/decide", state).raise_for_status()
                    answer_ms[f"{name}.yaml"].append(1000 * response.elapsed.total_seconds())
                warnings = " ".join(response.json()["warnings"])
                if any(fault in warnings for fault in (*FAULTS, "fall back")):
                    failures.append(f"{name}.yaml had no plan at {hour}:00: {warnings}")
            service.call("/").raise_for_status()
    print_times(answer_ms)
    return failures


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.service", description=__doc__)
    parser.add_argument("--days", type=int, default=30, help="how many to simulate; at least 4")
    parser.add_argument("--seed", type=int, default=0, help="of the prices and the kills")
    parser.add_argument("--examples", action="store_true", help="time the example configs' answers instead")
    arguments = parser.parse_args()
    if arguments.days < 4:
        parser.error("A new site plans only on its fourth day. Give --days 4 or more.")
    found = time_examples() if arguments.examples else simulate(arguments.days, arguments.seed)
    sys.exit("\n".join(found[:20]) or None)
