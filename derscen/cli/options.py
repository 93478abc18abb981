"""The arguments and options that commands share."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

flag = partial(Option, metavar="")  # Typer would show a type, as if a flag took a value

ConfigFile = Annotated[
    Path, Argument(metavar="CONFIG", help="The config file, in YAML or JSON.", show_default=False)
]
Out = Annotated[
    Path | None,
    Option(metavar="DIR", help="The folder that holds the results.", show_default="results/<name>"),
]
Overrides = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=YAML",
        help="Change a config key for this run, as in --set horizon.periods=48. It may be repeated.",
    ),
]
Wind = Annotated[
    Path | None, Option(metavar="FILE", help="Use this file as the history of the config's only wind asset.")
]
WorkerCount = Annotated[
    int | None,
    Option(
        "--workers",
        min=1,
        max=1024,
        metavar="N",
        help="Use at most this many processes. The results do not depend on it.",
        show_default="all cores, if that is faster",
    ),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run the work on the Dask cluster at this address.")
]
Quiet = Annotated[bool, flag("--quiet", "-q", help="Show only results, warnings and errors.")]
Verbose = Annotated[
    bool, flag("--verbose", "-v", help="Also show the training log, and tracebacks of errors.")
]
