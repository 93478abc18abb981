"""The commands. Each imports what it needs when it runs, so that `--help` and `decide` start fast."""

import json
import logging
import sys
from collections.abc import Callable
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Exit, Option, Typer

from derscen import __version__
from derscen.cli.invocation import Invocation
from derscen.cli.options import Verbose, flag
from derscen.commands.terminal import repeat_warnings, set_verbosity
from derscen.errors import InputError, StateError
from derscen.results.freshness import (
    BACKTEST,
    COMPARE,
    FIT,
    PLOT,
    REPORT,
    STUDY,
    SWEEP,
    TRAIN,
    TREES,
    VALIDATE,
    Dependencies,
    Freshness,
)

logger = logging.getLogger(__name__)

app = Typer(
    no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode="markdown"
)
# The groups of `--help`, which appear in the order of their first commands below.
SET_UP, EVALUATE = "Describe a site", "Find what it saves and what pays back"
OPERATE, THE_STUDY = "Run a site or a fleet", "Reproduce the paper's study"


def _config_command(
    name: str, panel: str, *, has_scheduler: bool = True, has_workers: bool = True
) -> Callable[[Callable[..., None]], None]:
    """Register a command that takes a config.

    The decorated function receives an `Invocation`, followed by its own options. Typer reads a command's
    options from its signature, so it is given one that joins the function's options to `Invocation`'s.
    """
    shared = dict(signature(Invocation).parameters)
    if not has_scheduler:
        del shared["scheduler"]
    if not has_workers:
        del shared["workers"]

    def register(function: Callable[..., None]) -> None:
        def command(**values: Any) -> None:
            call = Invocation(**{key: values.pop(key) for key in shared})
            function(call, **values)

        _, *own = signature(function).parameters.values()
        required_first = sorted([*shared.values(), *own], key=lambda each: each.default is not each.empty)
        command.__signature__ = Signature(required_first)  # type: ignore[attr-defined]
        app.command(name, help=function.__doc__, rich_help_panel=panel)(command)

    return register


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"derscen {__version__}")
        raise Exit


@app.callback()
def derscen(
    _: Annotated[
        bool, flag("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Schedule batteries, vehicles, heat pumps, flexible loads and generators under uncertainty.

    To begin, run `derscen init demo`, `cd demo` and `derscen backtest configs/home.yaml`.
    `derscen COMMAND --help` describes each command.
    """


@app.command(rich_help_panel=SET_UP)
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="The folder to write them to.")],
    verbose: Verbose = False,
) -> None:
    """Write example configs, with synthetic data to run them on."""
    from derscen.cli.examples import guide, write_examples

    set_verbosity(verbose=verbose)
    print(*write_examples(folder), sep="\n", flush=True)
    logger.info(guide(folder))


@app.command(rich_help_panel=SET_UP)
def inspect(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="A CSV, NEM12, xlsx or Parquet file, or several of one series."),
    ],
    column: Annotated[
        list[str] | None,
        Option(help="The column of values, by name or by position from 1. Repeat it to sum columns."),
    ] = None,
    timezone: Annotated[
        str | None, Option(help="The time zone of times with no UTC offset, such as Europe/Berlin.")
    ] = None,
    step_hours: Annotated[float | None, Option(help="Resample the series to periods of this length.")] = None,
    unit: Annotated[str | None, Option(help="The unit of the values, such as MW or GBP/MWh.")] = None,
    keep: Annotated[
        Literal["positive", "negative"] | None,
        Option(help="Keep the readings of this sign, made positive, and set the others to zero."),
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1252.")] = None,
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None,
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option(help="The order of day, month and year in dates.")
    ] = None,
    stamps: Annotated[
        Literal["start", "end"] | None,
        Option(help="Whether each time marks the start or the end of its interval."),
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Take only these rows. Several values of one column are summed."),
    ] = None,
    issue_column: Annotated[str | None, Option(help="The column of each forecast's time of issue.")] = None,
    year: Annotated[
        int | None, Option(min=1900, max=2200, help="The year in which to place a typical year.")
    ] = None,
    cumulative: Annotated[
        bool | None, Option(help="Whether the values are a running total of energy.")
    ] = None,
    on_change: Annotated[bool | None, Option(help="Whether each value holds until the next row.")] = None,
    csv: Annotated[
        bool,
        flag("--csv", help="Print only the series, as CSV, with times in UTC and values in the file's unit."),
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Show how a data file is read: its column, unit, time zone and gaps.

    Most options are also keys of a series in a config, with underscores in place of hyphens.
    """
    from derscen.series.inspection import inspect_file, read_where
    from derscen.series.source import SeriesSource, one_or_several

    set_verbosity(verbose=verbose)
    source = SeriesSource(
        file=tuple(files),
        where=read_where(where or []),
        issue_column=issue_column,
        year=year,
        cumulative=cumulative,
        on_change=on_change,
        column=one_or_several(column or []),
        timezone=timezone,
        unit=unit,
        keep=keep,
        sheet=sheet,
        encoding=encoding,
        decimal=decimal,
        date_order=date_order,
        stamps=stamps,
    )
    inspection = inspect_file(source, step_hours)
    width = max(len(label) for label, _ in inspection.facts)
    sys.stdout.write(
        inspection.to_csv() if csv else "".join(f"{k:<{width}}  {v}\n" for k, v in inspection.facts)
    )
    for warning in inspection.warnings:
        logger.warning(warning)


@_config_command("check", SET_UP, has_scheduler=False)
def check(call: Invocation) -> None:
    """Check a config and its data, and list every problem.

    It solves nothing. It also says which stored results are up to date.
    """
    from derscen.commands.check import check_all

    loaded, warnings = check_all(call.config)
    for warning in warnings:
        logger.warning(warning)
    for key, series in loaded.series.items():
        times, kind = series.values.index, "synthetic " if series.synthetic else ""
        if series.values.isna().all():
            logger.info("%s: no values have been posted yet", key)
            continue
        logger.info(
            f"{key}: {len(times):,} {kind}steps from {times[0]} to {times[-1]}, "
            f"mean {series.values.mean():.6g}"
        )
    for command in (*STUDY, BACKTEST, COMPARE, SWEEP):
        if command in call.folder.records:
            reason = Freshness(Dependencies(call.config), call.folder).why_stale(command)
            logger.info("%s %s", command, reason or "is up to date")
    print(f"{call.config_path} is valid.")


def _add_stage(name: str, panel: str, summary: str) -> None:
    """Add a command that has no options of its own."""

    def stage(call: Invocation) -> None:
        call.run(name)
        call.show(name)
        if name == PLOT:
            print(*(call.folder.path / file for file in call.folder.records[name].files), sep="\n")

    stage.__doc__ = summary
    _config_command(name, panel)(stage)


_add_stage(
    BACKTEST,
    EVALUATE,
    "Replay past data, and show what each controller would have paid.\n\n"
    "The config's `backtest` section gives the dates. Each controller sees only what was known at the time.",
)
_add_stage(
    COMPARE,
    EVALUATE,
    "Compare options, such as battery sizes or tariffs, by their saving and payback.\n\n"
    "Each option in the config's `compare` section is backtested. The config also needs the sections "
    "`operation` and `backtest`.",
)


@_config_command(SWEEP, EVALUATE)
def sweep(
    call: Invocation,
    force: Annotated[bool, flag("--force", help="Run the finished cases again too.")] = False,
) -> None:
    """Try every combination of the values in the config's `sweep` section.

    With an `operation` section, each case is a backtest. Otherwise it is the paper's study. Finished cases
    are kept, so a second run does only the new or failed ones.
    """
    if call.wind:
        file_key = f"portfolio.wind.{next(iter(call.config.portfolio.wind))}.history.file."
        if swept := [key for key in call.config.sweep if file_key.startswith(f"{key}.")]:
            raise InputError(
                f"--wind would have no effect, since the sweep sets {swept[0]}. Drop one of them."
            )
    results = call.run(SWEEP, resume=not force)
    call.show(SWEEP)
    raise Exit(int(results.summary["exit_code"].max()))


@_config_command(REPORT, EVALUATE)
def report(
    call: Invocation,
    csv: Annotated[bool, flag("--csv", help="Also write its tables as CSV files, under report/.")] = False,
) -> None:
    """Write the stored results as one web page, report.html.

    Run `backtest`, `compare`, `sweep` or `run-all` first. The page needs no network.
    """
    print(*call.report(csv=csv), sep="\n")


@_config_command("decide", OPERATE, has_scheduler=False)
def decide(
    call: Invocation,
    state: Annotated[
        Path,
        Option(metavar="FILE", help="The measured state, as JSON or YAML. Give - to read standard input."),
    ],
) -> None:
    """Print what each asset should do in this period, as JSON.

    With an `operation` section, it makes a new plan whenever one is due. Without one, run `train-sddp` first.
    """
    from derscen.config import read_document

    try:
        answer = call.decide(read_document(state))
    except StateError as error:
        raise InputError(*(f"{state}: {problem}" for problem in error.problems)) from error
    print(json.dumps(answer, indent=2))


@_config_command("serve", OPERATE, has_scheduler=False, has_workers=False)
def serve(
    call: Invocation,
    host: Annotated[
        str,
        Option(help="The address to listen on. For any but a loopback address, set DERSCEN_TOKEN first."),
    ] = "127.0.0.1",
    port: Annotated[
        int, Option(min=0, max=65535, help="The port to listen on. With 0, any free port is taken.")
    ] = 8040,
) -> None:
    """Run an HTTP service that gives the answers of `decide`.

    It stores the readings and prices that it is sent, and plans in the background. The config needs an
    `operation` section.
    """
    from derscen.service.run import serve

    repeat_warnings()
    serve(call.config, call.folder, host, port)


@_config_command("run-all", THE_STUDY)
def run_all(
    call: Invocation, force: Annotated[bool, flag("--force", help="Run every stage again.")] = False
) -> None:
    """Run the study's five stages, and skip those that are up to date.

    The stages are `fit-wind`, `build-trees`, `train-sddp`, `validate` and `plot`.
    """
    call.run_all(force=force)
    call.show(TRAIN, VALIDATE)


_add_stage(
    FIT,
    THE_STUDY,
    "Fit the models of uncertainty to the histories, and sample training paths.\n\n"
    "If the config has no wind asset, the later stages run this one by themselves.",
)
_add_stage(
    TREES, THE_STUDY, "Reduce the training paths to scenario trees, and solve each.\n\nRun `fit-wind` first."
)


@_config_command(TRAIN, THE_STUDY)
def train_sddp(
    call: Invocation,
    resume: Annotated[
        bool, flag("--resume", help="Continue from the last checkpoint of the same model.")
    ] = False,
) -> None:
    """Train the SDDP policy, and simulate it.

    If the config has a wind history, run `fit-wind` first.
    """
    call.run(TRAIN, resume=resume)
    call.show(TRAIN)


_add_stage(
    VALIDATE,
    THE_STUDY,
    "Work out each method's cost on new paths.\n\n"
    "It uses both the paper's protocol and a closed loop. Run `train-sddp` first, and `build-trees` if the "
    "config has trees.",
)
_add_stage(PLOT, THE_STUDY, "Draw the study's figures from the stored results.\n\nRun `validate` first.")
