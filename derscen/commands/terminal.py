"""What the user sees. Log messages and progress go to stderr, and results go to stdout.

Modules log under the `derscen` logger: INFO for notes, WARNING for warnings and DEBUG for detail.
Rich is imported only to draw, so that `decide` starts without it.
"""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from derscen.errors import InputError

if TYPE_CHECKING:
    from derscen.report.opening import Opening
    from derscen.report.table import Table
    from derscen.results.job import Progress

LOG_EVERY_SECONDS = 5  # how often progress is logged when there is no spinner
PIPED_WIDTH = 140

logger = logging.getLogger(__name__)
_package_logger = logging.getLogger("derscen")
_active: ContextVar["Terminal | None"] = ContextVar("terminal", default=None)  # each thread has its own


class Terminal(logging.Handler):
    """A log handler that prints to stderr whatever the application's own handlers do not receive.

    Each distinct warning is printed once. `warned` holds those that have been printed already.
    """

    def __init__(self, level: int, warned: set[str]) -> None:
        super().__init__(level)
        self._warned: set[str] | None = warned

    def emit(self, record: logging.LogRecord) -> None:
        if _active.get() not in (self, None) or _has_other_handler(record):
            return
        text = self.format(record)
        if record.levelno == logging.WARNING and self._warned is not None:
            if text in self._warned:
                return
            self._warned.add(text)
        prefix = "" if record.levelno == logging.INFO else f"{record.levelname.lower()}: "
        print(prefix + text, file=sys.stderr)

    def repeat_warnings(self) -> None:
        self._warned = None

    @contextmanager
    def attached(self) -> Iterator[None]:
        """Handle derscen's log inside this block, unless an enclosing block has a terminal already."""
        if _active.get():
            yield
            return
        token = _active.set(self)
        _package_logger.addHandler(self)
        try:
            yield
        finally:
            _package_logger.removeHandler(self)
            _active.reset(token)


def _has_other_handler(record: logging.LogRecord) -> bool:
    """Whether the application has set up a handler that receives this record."""
    source: logging.Logger | None = logging.getLogger(record.name)
    while source:
        if any(not isinstance(each, Terminal) and each.level <= record.levelno for each in source.handlers):
            return True
        source = source.parent if source.propagate else None
    return False


@contextmanager
def library_logging(quiet: bool, warned: set[str]) -> Iterator[None]:
    """Show the warnings of one call from Python, and its notes and progress unless `quiet` is true."""
    level = _package_logger.level
    must_lower = not (quiet or _active.get() or _package_logger.isEnabledFor(logging.INFO))
    if must_lower:
        _package_logger.setLevel(logging.INFO)
    try:
        with Terminal(logging.WARNING if quiet else logging.INFO, warned).attached():
            yield
    finally:
        if must_lower:
            _package_logger.setLevel(level)


@contextmanager
def command_logging() -> Iterator[None]:
    """Send a command's log to stderr only, even if a plug-in has configured the root logger."""
    level, propagate = _package_logger.level, _package_logger.propagate
    _package_logger.propagate = False
    try:
        with Terminal(logging.DEBUG, set()).attached():
            yield
    finally:
        _package_logger.setLevel(level)
        _package_logger.propagate = propagate


def repeat_warnings() -> None:
    """For a command that runs for months: print a warning each time that it is logged, and remember none."""
    if terminal := _active.get():
        terminal.repeat_warnings()


def set_verbosity(*, verbose: bool, quiet: bool = False) -> None:
    """Apply a command's `--verbose` and `--quiet`."""
    if verbose and quiet:
        raise InputError("--verbose and --quiet exclude each other. Drop one of them.")
    _package_logger.setLevel(logging.DEBUG if verbose else logging.WARNING if quiet else logging.INFO)


@contextmanager
def show_progress(command: str) -> Iterator["Progress"]:
    """Show that a command is running. This yields a function that takes a line of progress."""
    began, terminal = time.perf_counter(), _active.get()
    shows_notes = terminal and terminal.level <= logging.INFO and logger.isEnabledFor(logging.INFO)
    with (_spinner if shows_notes and sys.stderr.isatty() else _progress_log)(command) as progress:
        yield progress
    logger.info("%s done in %.1f s", command, time.perf_counter() - began)


@contextmanager
def _spinner(command: str) -> Iterator["Progress"]:
    from rich.console import Console
    from rich.progress import BarColumn, SpinnerColumn, TextColumn, TimeElapsedColumn
    from rich.progress import Progress as Display

    clock, words = TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    with Display(SpinnerColumn(), clock, words, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(command, total=None)

        def show(text: str, share: float | None = None) -> None:
            if share is not None:
                display.columns = BarColumn(bar_width=20), clock, words
                display.update(task, total=1, completed=share)
            display.update(task, description=f"{command}: {text}")

        yield show


@contextmanager
def _progress_log(command: str) -> Iterator["Progress"]:
    last = time.perf_counter()

    def log(text: str, share: float | None = None) -> None:
        nonlocal last
        if time.perf_counter() - last >= LOG_EVERY_SECONDS:
            last = time.perf_counter()
            logger.info("%s: %s", command, text)

    yield log


def print_opening(opening: "Opening") -> None:
    from rich.console import Console
    from rich.text import Text

    console, is_piped = Console(), not sys.stdout.isatty()
    console.print(Text(f"\n{opening.sentence}", style="bold"), soft_wrap=is_piped)
    label_width = max((len(figure.label) for figure in opening.figures), default=0)
    value_width = max((len(figure.value) for figure in opening.figures), default=0)
    for label, value, detail in opening.figures:
        line = f"  {label:<{label_width}}  {value:>{value_width}} {detail}"
        console.print(Text(line.rstrip()), soft_wrap=is_piped)
    for caveat in opening.caveats:
        console.print(Text(caveat, style="dim"), soft_wrap=is_piped)


def print_table(table: "Table") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table as RichTable
    from rich.text import Text

    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(table.header):
        drawn.add_column(Text(name), justify="right" if index else "left", overflow="fold")
    for row in table.text_rows:
        drawn.add_row(*map(Text, row))
    console = Console(width=None if sys.stdout.isatty() else PIPED_WIDTH)
    console.print(Text(f"\n{table.title}", style="bold"), drawn, sep="\n")
    if table.full_caption:
        console.print(Text(table.full_caption, style="dim"), soft_wrap=not sys.stdout.isatty())
