"""What the commands that take a config have in common."""

from derscen.cli.options import ConfigFile, Out, Overrides, Quiet, Scheduler, Wind, WorkerCount
from derscen.config import load_config
from derscen.errors import InputError
from derscen.results.folder import default_folder
from derscen.study import Study


class Invocation(Study):
    """A study opened from the command line. Its parameters are the options that commands share."""

    def __init__(
        self,
        config: ConfigFile,
        out: Out = None,
        overrides: Overrides = None,
        wind: Wind = None,
        workers: WorkerCount = None,
        scheduler: Scheduler = None,
        quiet: Quiet = False,
    ) -> None:
        if workers and scheduler:
            raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
        self.config = load_config(config, overrides or (), wind)
        out = out or default_folder(self.config.name)
        super().__init__(self.config, out=out, workers=workers, scheduler=scheduler, quiet=quiet)
        self.folder, self.terminal, self._base = self._folder, self._terminal, config.parent
        self.config_path, self.wind = config, wind

    def show(self, *commands: str) -> None:
        from derscen.report.tables import tables_of

        for command in commands:
            for table in tables_of(command, self.folder):
                self.terminal.show(table)
        self.terminal.note(f"results are in {self.folder.path}")
