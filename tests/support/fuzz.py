"""Give damaged data, config and state files to the commands. Each must end in a result or a clear refusal.

A case follows from its kind and seed, so `--kinds data --first 17 --count 1` repeats one.
"""

import argparse
import faulthandler
import io
import json
import random
import re
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from unittest.mock import patch

import pandas as pd

from derscen.cli import main as derscen_main

HANG_SECONDS = 120
TIMES = pd.date_range("2024-10-26 12:00", periods=30, freq="h", tz="Europe/London")
HOUR = pd.Timedelta(hours=1)


def _table(header, row):
    return "\n".join([header, *(row(n, time) for n, time in enumerate(TIMES))]) + "\n"


DATA = [  # a sound file, and the keys that it is read with
    (_table("# synthetic\ntime,power (kW)", lambda n, t: f"{t.isoformat()},{n % 7}.5"), {}),
    (
        _table("Datum;Uhrzeit;Last [MW]", lambda n, t: f"{t:%d.%m.%Y;%H:%M};1.00{n % 5},5"),
        {"timezone": "Europe/London"},
    ),
    (_table("MTU,kWh", lambda n, t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (GMT/BST),{n % 3}"), {}),
    (_table("from,to,value,unit", lambda n, t: f"{t.isoformat()},{(t + HOUR).isoformat()},{n % 4},kW"), {}),
    (
        _table("start,duration,Wh", lambda n, t: f"{int(t.timestamp())},3600,{n % 4}"),
        {},
    ),
    (
        _table("time,Meter (kWh)", lambda n, t: f"{t.isoformat()},{(990 + 1.5 * n) % 1000}"),
        {"cumulative": True},
    ),
    (
        _table(
            "entity_id,state,last_changed",
            lambda n, t: f"sensor.{'ab'[n % 2]},{n},{(t + n * n % 50 * HOUR / 61).isoformat()}",
        ),
        {"where": {"entity_id": "sensor.a"}, "unit": "kWh", "cumulative": True},
    ),
    (_table("time,load", lambda n, t: f"{(t + n * n % 50 * HOUR / 61).isoformat()},{n % 6} kW"), {}),
    (_table("Month,Day,Hour,W", lambda n, t: f"1,{1 + n // 24},{n % 24},{n % 9}"), {"year": 2023}),
    (_table("Settlement Date,Settlement Period,MW", lambda n, t: f"27/10/2024,{n + 1},{n % 5}"), {}),
    (
        _table(
            "issued,time,MW", lambda n, t: f"{TIMES[n // 10].isoformat()},{TIMES[n % 12].isoformat()},{n}"
        ),
        {"issue_column": "issued"},
    ),
    (
        "MPAN,Date,"
        + ",".join(f"{h}:00" for h in range(24))
        + "".join(f"\n7,{d}/01/2024" + ",2" * 24 for d in (15, 16)),
        {"unit": "kWh"},
    ),
    (
        _table(
            "time,register,kWh", lambda n, t: f"{t.isoformat()},{'day' if n // 8 % 2 else 'night'},{n % 3}"
        ),
        {"where": {"register": ["day", "night"]}},
    ),
    (
        _table(
            "time,T1 (kWh),T2 (kWh)", lambda n, t: f"{t.isoformat()},{f'{n},' if n // 8 % 2 else f',{n}'}"
        ),
        {"column": ["T1", "T2"], "cumulative": True},
    ),
    (
        "100,NEM12,202410280000,A,B\n"
        + "".join(
            f"200,N1,E1E2,{name},{name},,M1,kWh,30,\n300,20241026,{'0.5,' * 48}V,,,,\n400,1,48,S14,1,\n"
            for name in ("E1", "E2")
        ),
        {"column": ["E1", "E2"]},
    ),
]
CONFIG = """\
name: fuzz
currency: GBP
horizon: {periods: 3, step_hours: 60 min, start: 2024-10-26 13:00, timezone: Europe/London}
portfolio:
  grid:
    import_limit_kw: 0.4 MW
    export_limit_kw: [10, 20, 30]
    import_price: [15 p/kWh, 0.2, 85 GBP/MWh]
    export_price:
      timetable:
        - {from: "16:00", to: "21:00", days: [mon, sat], value: 5 p/kWh}
        - {value: 0.01}
  demand:
    load_kw: {file: [load.csv], column: power, scale: 2, max_gap_hours: 1, end: 2024-10-27}
    shedding_cost: 6
  storage:
    cell: &cell {max_kwh: 0.7 MWh, initial_kwh: 350, power_kw: 280, charge_efficiency: 95%}
    spare: {<<: *cell, max_kwh: 900}
  flexible_loads:
    pump: {baseline_kw: 40, shift_limit: 0.25}
  wind:
    hill: {capacity_kw: 100}
uncertainty:
  policy_model: {kind: given, coefficients: [0.8], noise_kw: [-10, 10], probabilities: [0.5, 0.5]}
  price: {kind: given, offsets: [0, 0.05], transition: [[0.9, 0.1], [0.2, 0.8]]}
starts: [0.2]
sddp: {max_iterations: 5, simulation_paths: 10}
sweep: {portfolio.storage.cell.max_kwh: [500, 900]}
"""
STATE = {
    "period": 2,
    "storage_kwh": {"cell": 300, "spare": "0.3 MWh"},
    "shifted_kwh": {"pump": 5},
    "wind_kw": {"hill": [20, "30"]},
    "import_price": "22 p/kWh",
}
SITE = """\
horizon: {periods: 6, step_hours: 1, timezone: Europe/London}
operation: {controller: deterministic, replan_hours: 3}
portfolio:
  grid:
    import_limit_kw: 40
    import_price: {timetable: [{from: "16:00", to: "21:00", months: [10], value: 38 p/kWh}, {value: 0.2}]}
    peak_charge: {price_per_kw: 2 GBP/kW}
  demand: {load_kw: {file: load.csv}}
  storage:
    cell: {max_kwh: 10, initial_kwh: 5, power_kw: 5, round_trip_efficiency: 0.9, wear_cost: 2 p/kWh}
  flexible_loads:
    pump: {baseline_kw: 4, shift_limit: 0.3, recovery_hours: 12}
  vehicles:
    van:
      {max_kwh: 60, initial_kwh: 30, charge_kw: 11,
       trips: [{leaves: "07:00", returns: "12:00", days: [sat], needs_kwh: 50, uses_kwh: 25}]}
  heat_pumps:
    house:
      {max_kw: 4, cop: 3, loss_kw_per_c: 200 W/K, capacity_kwh_per_c: 10, outdoor_c: 41 F, min_c: 19,
       max_c: 22, initial_c: 20}
"""
SITE_STATE = {
    "time": "2024-10-26T14:00Z",
    "storage_kwh": {"cell": 3},
    "shifted_kwh": {"pump": "0.5"},
    "vehicle_kwh": {"van": "20 kWh"},
    "indoor_c": {"house": "68 F"},
    "peak_kw": 12,
}
WORDS = [
    *("", "NA", "null", "true", "nan", "-inf", "1e308", "1e-320", "9" * 30, "9" * 400, "0", "-1", "-999"),
    *("1,5", "(3)", "3-", "50 MW", "1e400 kWh", "5%", "€1", "24:00", "99:99", "+14:00", "Z", "CET", "UTC+25"),
    *("0001-01-01", "9999-12-31 23:59", "1970-01-01T00:00Z", "2024-03-31 01:30", "31/02/2024", "PT0S", "²"),
    *("[]", "{}", "[[1]]", "[1, [2]]", "{a: 1}", "{file: .}", "{data: 1}", "{timetable: 1}", "*", "*cell"),
    *("time", "unit", "end", "duration", "meter id", "kWh", "°C", "unavailable", "\\", "a" * 300, "\u202e"),
    *("0.0", "٣", "&cell"),
]
NUMBERS = ["0", "1", "2", "7", "0.5", "0.001", "1e-9", "1e-300", "-1", "24", "60", "999", "1e6", "1e12"]
BYTES = [b"", *(bytes([byte]) for byte in b"\"',;\t\n\r-:. 09#{}[]\0\xff")]


def damaged(text, rng):
    """The text after up to three slips of a person, a logger or a disk."""
    content = text.encode()
    for _ in range(rng.choice([1, 1, 2, 3])):
        content = rng.choices(
            [_swap_number, _swap_word, _swap_bytes, _move_lines, _swap_column], [6, 5, 2, 1, 1]
        )[0](content, rng)
    return content


def _swap_number(content, rng):
    """This leaves the syntax sound, so that the damage reaches further in."""
    old = rng.choice(list(re.finditer(rb"(?<![\w.])\d+(\.\d+)?|$", content)))
    return content[: old.start()] + rng.choice(NUMBERS).encode() + content[old.end() :]


def _swap_word(content, rng):
    pattern = rng.choice(
        [rb"[\w.]+", rb"(?<=[,;\n])[^,;\n]+|(?<=: )[^,\n{}\[]+", rb"(?<=: )[^,\n{}\[]+|\d+\n"]
    )
    if not (words := list(re.finditer(pattern, content))):
        return content
    old = rng.choice(words)
    new = rng.choice(WORDS).encode() if rng.random() < 0.8 else rng.choice(words)[0]
    if rng.random() < 0.15:
        return content.replace(old[0], new)
    return content[: old.start()] + new + content[old.end() :]


def _swap_bytes(content, rng):
    place = rng.randrange(len(content) + 1)
    return content[:place] + rng.choice(BYTES) + content[place + rng.choice([0, 1, 1, 5, 40, 10**6]) :]


def _move_lines(content, rng):
    lines = content.splitlines(keepends=True)
    first = rng.randrange(len(lines) + 1)
    part = slice(first, first + rng.choice([1, 2, 10, 100]))
    lines[part] = rng.choice([[], lines[part] * 2, lines[part][::-1], lines[:1]])
    return b"".join(lines)


def _swap_column(content, rng):
    place, word = rng.randrange(3), rng.choice(WORDS).encode()
    rows = [line.split(b",") for line in content.split(b"\n")]
    for row in rows[rng.choice([0, 1, 1, 3]) :]:
        row[place : place + 1] = [word]
    return b"\n".join(b",".join(row) for row in rows)


def run(*arguments):
    """The output of a command that ends in a result, or None after a clear refusal. Anything else raises."""
    out, err = io.StringIO(), io.StringIO()
    argv = patch.object(sys, "argv", ["derscen", *map(str, arguments)])
    with argv, redirect_stdout(out), redirect_stderr(err), warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        try:
            derscen_main()
        except SystemExit as ended:
            code = ended.code or 0
    # Code 3 is the solver's refusal, as of prices that differ by a factor of 1e12.
    is_explained = (
        code in ((2, 3) if arguments[0] in ("train-sddp", "decide") else (2,)) and "error: " in err.getvalue()
    )
    assert code == 0 or is_explained, f"exit code {code}: {err.getvalue()}"
    return None if code else out.getvalue()


class Fuzzer:
    """Each kind of case returns whether it ended in a result. With no seed, its file is sound."""

    KINDS = ("data", "config", "state", "site", "site_state")

    def __init__(self, folder):
        self._folder = folder
        self._out = ("--out", folder / "out", "--workers", "1")
        (folder / "load.csv").write_text(DATA[0][0])
        assert run("train-sddp", self._write("sound.yaml", CONFIG, None), *self._out) is not None

    def data(self, seed, layout=None):
        text, keys = DATA[seed % len(DATA) if layout is None else layout]
        file = self._write(f"data{seed}-{layout}.csv", text, seed)
        flags = []
        for key, value in keys.items():
            for each in value if isinstance(value, list) else [value]:
                flags += [f"--{key.replace('_', '-')}"] + (
                    [] if each is True else [json.dumps(each).strip('"')]
                )
        printed = run("inspect", file, "--csv", *flags)
        assert printed is None or "inf" not in printed
        # The same file as a profile, which also converts its unit, and is read as a backtest reads it.
        series = {"file": file.name, "max_gap_hours": 0, **keys}
        start = printed.splitlines()[1].partition(",")[0] if printed else "2024-10-27"
        grid = {"import_limit_kw": series, "import_price": 1}
        site = {"horizon": {"periods": 2, "start": start}, "portfolio": {"grid": grid}, "starts": [0]}
        run("check", self._write("site.json", json.dumps(site), None), *self._out)
        file.unlink()
        return printed is not None

    def config(self, seed):
        arguments = (
            self._write("config.yaml", CONFIG, seed),
            "--out",
            self._folder / "other",
            "--workers",
            "1",
        )
        limit = ("--set", "sddp.max_iterations=2", "--set", "sddp.simulation_paths=2")
        return run("check", *arguments) is not None and run("train-sddp", *arguments, *limit) is not None

    def state(self, seed):
        return self._decide(self._folder / "sound.yaml", STATE, seed)

    def site(self, seed):
        return self._decide(self._write("site.yaml", SITE, seed), SITE_STATE, None)

    def site_state(self, seed):
        return self._decide(self._write("site.yaml", SITE, None), SITE_STATE, seed)

    def _decide(self, config, state, seed):
        state_file = self._write("state.json", json.dumps(state, indent=1), seed)
        printed = run("decide", config, "--state", state_file, *self._out)
        if printed is not None:
            json.dumps(json.loads(printed), allow_nan=False)
        return printed is not None

    def _write(self, name, text, seed):
        path = self._folder / name
        path.write_bytes(text.encode() if seed is None else damaged(text, random.Random(seed)))
        return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kinds", nargs="+", choices=Fuzzer.KINDS, default=Fuzzer.KINDS)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=1000, help="cases of each kind")
    options, outcomes = parser.parse_args(), Counter()
    with tempfile.TemporaryDirectory() as folder:
        fuzzer = Fuzzer(Path(folder))
        for kind in options.kinds:
            for seed in range(options.first, options.first + options.count):
                faulthandler.dump_traceback_later(HANG_SECONDS, exit=True)
                try:
                    outcomes[kind, "results" if getattr(fuzzer, kind)(seed) else "refusals"] += 1
                except Exception:
                    outcomes[kind, "failures"] += 1
                    print(f"{kind}, seed {seed}:\n{traceback.format_exc()}", flush=True)
        faulthandler.cancel_dump_traceback_later()
    for (kind, outcome), count in sorted(outcomes.items()):
        print(f"{kind}: {count} {outcome}")
    return any(outcome == "failures" for _, outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
