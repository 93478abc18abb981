"""The arguments and options that commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

flag = partial(Option, metavar="")  # Typer would show a type, as if a flag took a value

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="The study's YAML config.", show_default=False)]
Out = Annotated[Path | None, Option(metavar="DIR", help="The results folder.", show_default="results/<name>")]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=YAML",
        help="Override a config key, as in --set sddp.max_iterations=50. Repeatable.",
    ),
]
Wind = Annotated[Path | None, Option(metavar="FILE", help="Replace the history file of the one wind site.")]
WorkerCount = Annotated[
    int | None,
    Option(
        "--workers",
        min=1,
        max=1024,
        metavar="N",
        help="Use at most this many processes. The numbers do not depend on it.",
        show_default="all cores, where that pays",
    ),
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the work on this Dask cluster.")]
Quiet = Annotated[bool, flag("--quiet", "-q", help="Show no progress or notes. Warnings and results remain.")]
Verbose = Annotated[
    bool, flag("--verbose", "-v", help="Also show the training log, and tracebacks of errors.")
]
