"""What the commands that take a config have in common."""

from pathlib import Path

from derscen.config import load_config
from derscen.errors import InputError
from derscen.results.folder import default_folder
from derscen.study import Study


class Invocation(Study):
    """A study as a command line gives it, which can also print its results."""

    def __init__(
        self,
        path: Path,
        out: Path | None,
        overrides: list[str] | None,
        wind: Path | None,
        quiet: bool,
        workers: int | None = None,
        scheduler: str | None = None,
    ) -> None:
        if workers and scheduler:
            raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
        self.config = load_config(path, overrides or (), wind)
        out = out or default_folder(self.config.name)
        super().__init__(self.config, out=out, workers=workers, scheduler=scheduler, quiet=quiet)
        self.folder, self.terminal, self._base = self._folder, self._terminal, path.parent

    def show(self, *commands: str) -> None:
        from derscen.report.tables import tables_of

        for command in commands:
            for table in tables_of(command, self.folder):
                self.terminal.show(table)
        self.terminal.note(f"results are in {self.folder.path}")
