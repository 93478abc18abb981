"""`derscen init`: copy the example configs and their synthetic data."""

import os
import shlex
from pathlib import Path

from derscen.errors import InputError

_PACKAGE = Path(__file__).parents[1]
EXAMPLES = {
    "home.yaml": "a home with solar panels and a battery",
    "sizing.yaml": "whether a battery pays back in a home, and which size, for compare",
    "homes.yaml": "a fleet of twenty homes, each with its own meter",
    "new_home.yaml": "a home with no data yet, for serve",
    "weak_grid.yaml": "a remote site with wind, a diesel generator and a small grid connection",
    "merchant.yaml": "a 50 MW battery that trades, with a day-ahead forecast",
    "office.yaml": "an office that pays for each month's peak",
    "fleet.yaml": "one site with batteries, vehicles, a heat pump and a cold store",
    "case_study.yaml": "the paper's study, for run-all",
    "flexibility_sweep.yaml": "that study over several portfolios, for sweep",
    "operate.yaml": "the paper's portfolio, backtested on fixed horizons",
    "portfolio.yaml": "a day-ahead study of a mixed portfolio, for run-all",
}
FIRST_COMMAND = "derscen backtest configs/home.yaml"


def guide(target: Path) -> str:
    """List the examples, and the commands to try first."""
    width = max(map(len, EXAMPLES))
    examples = [f"  configs/{name:<{width}}  {what}" for name, what in EXAMPLES.items()]
    steps = [FIRST_COMMAND] if target.samefile(".") else [f"cd {shlex.quote(str(target))}", FIRST_COMMAND]
    return "\n".join(
        ["", "The examples, all on synthetic data:", *examples, "", "Next:", *(f"  {step}" for step in steps)]
    )


def write_examples(target: Path) -> list[Path]:
    """Copy the examples, skipping identical files. If a different file is in the way, nothing is copied."""
    # A wheel carries the examples inside the package; a checkout has them beside it.
    home = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
    sources = sorted(
        path for folder in ("configs", "data") for path in (home / folder).iterdir() if path.is_file()
    )
    contents = {target / path.relative_to(home): path.read_bytes() for path in sources}
    in_the_way = {folder for path in contents for folder in path.parents if folder.is_file()}
    in_the_way |= {
        path
        for path, content in contents.items()
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == content)
    }
    if in_the_way:
        raise InputError(
            *(
                f"{path} exists, and will not be overwritten. Choose another folder."
                for path in sorted(in_the_way)
            )
        )
    for path, content in contents.items():
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    return list(contents)
