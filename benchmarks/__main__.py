import argparse
import os
from importlib import import_module
from pathlib import Path

PARTS = ("speed", "lanes", "windows", "growth", "horizon")

if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Print tables in Markdown.")
    parser.add_argument("--only", choices=PARTS, nargs="+", default=PARTS)
    parser.add_argument("--wind", type=Path, help="the case study's wind history; synthetic by default")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each speed and growth timing")
    arguments = parser.parse_args()
    print(f"Wind history: {arguments.wind or 'synthetic'}")
    for part in arguments.only:
        import_module(f"benchmarks.{part}").run(arguments.wind, arguments.repeats)
