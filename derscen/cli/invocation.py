"""What the commands that take a config have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from derscen.cli.terminal import Terminal
from derscen.config import load_config
from derscen.results.folder import ResultsFolder, default_folder
from derscen.results.freshness import Dependencies, Freshness

if TYPE_CHECKING:
    from derscen.commands.runner import Runner


class Invocation:
    def __init__(
        self, path: Path, out: Path | None, overrides: list[str] | None, wind: Path | None, quiet: bool
    ) -> None:
        self.config = load_config(path, overrides or (), wind)
        self.folder = ResultsFolder(out or default_folder(self.config.name))
        self.freshness = Freshness(Dependencies(self.config), self.folder)
        self.terminal = Terminal(quiet)
        self._base = path.parent

    @contextmanager
    def running(self, workers: int | None, scheduler: str | None = None) -> Iterator["Runner"]:
        from derscen.commands.runner import Runner
        from derscen.parallel import open_workers

        def on_wait() -> None:
            self.terminal.note(f"waiting for another run to finish with {self.folder.path}")

        with open_workers(workers, scheduler) as pool, self.folder.locked(on_wait):
            try:
                yield Runner(self.config, self._base, self.folder, pool, self.terminal)
            except KeyboardInterrupt:
                self.terminal.warn(
                    "Interrupted. Earlier results are whole. run-all, sweep and "
                    "`train-sddp --resume` carry on."
                )
                raise

    def show(self, *commands: str) -> None:
        from derscen.report.tables import tables_of

        for command in commands:
            for table in tables_of(command, self.folder):
                self.terminal.show(table)
        self.terminal.note(f"results are in {self.folder.path}")
