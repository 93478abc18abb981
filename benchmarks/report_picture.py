"""Redraw docs/figures/report.png, the first screen of the home example's report. Needs Chromium.

python -m benchmarks.report_picture [RESULTS_FOLDER]

A folder that already holds the home's backtest spares running it.
"""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

import derscen

ROOT = Path(__file__).parents[1]


def main() -> None:
    chromium = shutil.which("chromium") or sys.exit("Put chromium on the PATH.")
    out = Path(sys.argv[1]).resolve() if sys.argv[1:] else ROOT / "results" / "home"
    study = derscen.Study.load(ROOT / "configs" / "home.yaml", out=out, workers=None, quiet=False)
    if not (out / "backtest").is_dir():
        study.backtest()
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"])
        page = browser.new_page(
            viewport={"width": 1060, "height": 810}, device_scale_factor=1.5, offline=True
        )
        page.goto(study.report()[0].as_uri())
        page.screenshot(path=ROOT / "docs" / "figures" / "report.png")


if __name__ == "__main__":
    main()
