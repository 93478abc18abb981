"""Backtests' CPU time and memory beside an earlier commit's:  python -m benchmarks.backtests DATA_FOLDER

Each is a whole command on one worker, with its start-up. The two versions run at once, each on its own core,
so that a machine whose speed wanders slows both alike. It needs Linux, and a clone with its history.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks import panel, sites

ROOT = Path(__file__).parents[1]
Raw = dict[str, Any]


def start(code: Path, raw: Raw, folder: Path) -> int:
    folder.mkdir()
    (folder / "site.yaml").write_text(json.dumps(raw, default=str))
    command = [sys.executable, "-m", "derscen", "backtest", "site.yaml", "--workers", "1", "--quiet"]
    with (folder / "log").open("w") as log:
        environment = os.environ | {"PYTHONPATH": str(code)}
        return subprocess.Popen(command, cwd=folder, env=environment, stdout=log, stderr=log).pid


def side_by_side(earlier: Path, raw: Raw, methods: list[str] | None) -> list[tuple[float, float]]:
    """The CPU seconds and peak MB of the earlier code, which runs every method, and of this code."""
    own = raw | {"backtest": raw["backtest"] | ({"methods": methods} if methods else {})}
    with TemporaryDirectory() as scratch:
        folders, found = [Path(scratch, "earlier"), Path(scratch, "now")], []
        processes = list(map(start, (earlier, ROOT), (raw, own), folders))
        for (_, status, usage), folder in zip(
            [os.wait4(each, 0) for each in processes], folders, strict=True
        ):
            if status:
                raise SystemExit((folder / "log").read_text())
            found.append((usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024))
    return found


def main(data: Path, commit: str) -> None:
    cases = {
        "merchant, all methods": (sites.merchant(data), None),
        "office, all methods": (sites.office(data), None),
        "a panel home for 330 days, `methods: [sddp]`": (panel.home(data, 1, "flat", 330), ["sddp"]),
    }
    with TemporaryDirectory() as earlier:
        archive = subprocess.check_output(["git", "archive", commit, "derscen"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", earlier], input=archive, check=True)
        side_by_side(
            Path(earlier), panel.home(data, 1, "flat", 2), None
        )  # so that neither is timed compiling
        print(f"| backtest | seconds at {commit} | now | speed-up | peak MB at {commit} | now |")
        for name, case in cases.items():
            (before_s, before_mb), (now_s, now_mb) = side_by_side(Path(earlier), *case)
            times = f"{before_s:.0f} | {now_s:.1f} | {before_s / now_s:.1f}"
            print(f"| {name} | {times} | {before_mb:.0f} | {now_mb:.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks.backtests", description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument(
        "--against", default="38eec43", help="the earlier commit; by default the last release"
    )
    arguments = parser.parse_args()
    main(arguments.data.resolve(), arguments.against)
