"""What the user sees. Progress and messages go to stderr, results to stdout."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from derscen.report.table import Table

LOG_EVERY_SECONDS = 5  # when stderr is a file, progress is a line now and then
PIPED_WIDTH = 140


class Terminal:
    """Rich is imported only to draw, so that `decide` starts without it."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self._warned: set[str] = set()

    def note(self, text: str) -> None:
        if not self._quiet:
            print(text, file=sys.stderr)

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            print(f"warning: {text}", file=sys.stderr)

    @contextmanager
    def stage(self, command: str) -> Iterator[Callable[[str], None]]:
        began = time.perf_counter()
        with (self._spinner if sys.stderr.isatty() and not self._quiet else self._log)(command) as progress:
            yield progress
        self.note(f"{command} done in {time.perf_counter() - began:.1f} s")

    def show(self, table: "Table") -> None:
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

    @contextmanager
    def _spinner(self, command: str) -> Iterator[Callable[[str], None]]:
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns = SpinnerColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
        with Progress(*columns, console=Console(stderr=True), transient=True) as progress:
            task = progress.add_task(command, total=None)
            yield lambda text: progress.update(task, description=f"{command}: {text}")

    @contextmanager
    def _log(self, command: str) -> Iterator[Callable[[str], None]]:
        last = time.perf_counter()

        def log(text: str) -> None:
            nonlocal last
            if time.perf_counter() - last >= LOG_EVERY_SECONDS:
                last = time.perf_counter()
                self.note(f"{command}: {text}")

        yield log
