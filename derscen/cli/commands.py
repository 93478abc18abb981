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
SET_UP, THE_STUDY, OPERATE = "Set up", "Study", "Operate"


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
    """Schedule batteries, flexible loads, generators, wind and solar under uncertainty.

    Start with `derscen init demo`, `cd demo`, then `derscen backtest configs/home.yaml`.
    """


@app.command(rich_help_panel=SET_UP)
def init(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write them.")], verbose: Verbose = False
) -> None:
    """Write the example configs and their synthetic data."""
    from derscen.cli.examples import guide, write_examples

    set_verbosity(verbose=verbose)
    print(*write_examples(folder), sep="\n", flush=True)
    logger.info(guide(folder))


@app.command(rich_help_panel=SET_UP)
def inspect(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="A CSV, TSV, xlsx or Parquet file, or several of one series."),
    ],
    column: Annotated[
        list[str] | None, Option(help="The column of values: a name, or a position from 1. Repeat it to sum.")
    ] = None,
    timezone: Annotated[
        str | None, Option(help="The zone of times with no offset, such as Europe/Berlin.")
    ] = None,
    step_hours: Annotated[float | None, Option(help="Resample to this step.")] = None,
    unit: Annotated[str | None, Option(help="The unit of the values, such as MW or GBP/MWh.")] = None,
    keep: Annotated[
        Literal["positive", "negative"] | None, Option(help="Take only the sizes of the values of this sign.")
    ] = None,
    sheet: Annotated[str | None, Option(help="The sheet of a workbook.")] = None,
    encoding: Annotated[str | None, Option(help="The text encoding, such as cp1252.")] = None,
    decimal: Annotated[Literal[".", ","] | None, Option(help="The decimal mark.")] = None,
    date_order: Annotated[Literal["dmy", "mdy", "ymd"] | None, Option(help="How dates are ordered.")] = None,
    stamps: Annotated[
        Literal["start", "end"] | None, Option(help="The end of its interval that a time names.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="COLUMN=VALUE", help="Take only these rows. Several values of one column are summed."),
    ] = None,
    issue_column: Annotated[str | None, Option(help="The column of each forecast's time of issue.")] = None,
    year: Annotated[int | None, Option(min=1900, max=2200, help="The year to put a typical year in.")] = None,
    cumulative: Annotated[bool | None, Option(help="The values are a running total.")] = None,
    on_change: Annotated[bool | None, Option(help="Each value holds until the next.")] = None,
    csv: Annotated[
        bool, flag("--csv", help="Print only the series: time,value in UTC and the file's unit.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Say how a data file is read."""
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
    """Validate a config and its data, and say which results are up to date. Solves nothing."""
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


@_config_command("run-all", THE_STUDY)
def run_all(
    call: Invocation, force: Annotated[bool, flag("--force", help="Redo every stage.")] = False
) -> None:
    """Run the five stages below, skipping those that are up to date."""
    call.run_all(force=force)
    call.show(TRAIN, VALIDATE)


def _add_stage(name: str, panel: str, summary: str) -> None:
    """Add a command that has no options of its own."""

    def stage(call: Invocation) -> None:
        call.run(name)
        call.show(name)
        if name == PLOT:
            print(*(call.folder.path / file for file in call.folder.records[name].files), sep="\n")

    stage.__doc__ = summary
    _config_command(name, panel)(stage)


_add_stage(FIT, THE_STUDY, "Fit the reference and policy models to the histories, and sample training paths.")
_add_stage(TREES, THE_STUDY, "Reduce the training paths to scenario trees, and solve each.")


@_config_command(TRAIN, THE_STUDY)
def train_sddp(
    call: Invocation,
    resume: Annotated[
        bool, flag("--resume", help="Carry on from the last checkpoint of the same model.")
    ] = False,
) -> None:
    """Train the SDDP policy. With a wind history, it needs fit-wind first."""
    call.run(TRAIN, resume=resume)
    call.show(TRAIN)


_add_stage(
    VALIDATE, THE_STUDY, "Cost every method on fresh paths, by the paper's protocol and in closed loop."
)
_add_stage(PLOT, THE_STUDY, "Draw the figures from the stored results.")


@_config_command(SWEEP, THE_STUDY)
def sweep(
    call: Invocation, force: Annotated[bool, flag("--force", help="Redo the finished cases too.")] = False
) -> None:
    """Repeat the study over the config's `sweep` grid, or with `operation`, the backtest.

    Finished cases are kept, and not redone.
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


@_config_command("decide", OPERATE, has_scheduler=False)
def decide(
    call: Invocation,
    state: Annotated[
        Path, Option(metavar="FILE", help="The measured state, as JSON or YAML; - reads standard input.")
    ],
) -> None:
    """Print this period's set-points as JSON. With an `operation` section, it plans when it must."""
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
        str, Option(help="The address to listen on. Any but loopback needs DERSCEN_TOKEN to be set.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, help="The port; with 0, any free one.")] = 8040,
) -> None:
    """Answer `decide` over HTTP, keep posted readings and prices, and plan in the background."""
    from derscen.service.run import serve

    repeat_warnings()
    serve(call.config, call.folder, host, port)


_add_stage(BACKTEST, OPERATE, "Replay the `backtest` window of history with SDDP and the baselines.")
_add_stage(COMPARE, OPERATE, "Work out each option's yearly saving, payback and net present value.")


@_config_command(REPORT, OPERATE)
def report(
    call: Invocation,
    csv: Annotated[bool, flag("--csv", help="Also write its tables, as CSV files under report/.")] = False,
) -> None:
    """Write report.html: one offline page of whatever results exist."""
    print(*call.report(csv=csv), sep="\n")
