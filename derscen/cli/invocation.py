"""What the commands that take a config have in common."""

import logging

from derscen.cli.options import ConfigFile, Out, Overrides, Quiet, Scheduler, Verbose, Wind, WorkerCount
from derscen.commands.terminal import print_opening, print_table, set_verbosity
from derscen.config import load_config
from derscen.errors import InputError
from derscen.results.folder import default_folder
from derscen.study import Study

logger = logging.getLogger(__name__)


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
        verbose: Verbose = False,
    ) -> None:
        set_verbosity(verbose=verbose, quiet=quiet)
        if workers and scheduler:
            raise InputError("--workers and --scheduler exclude each other: a cluster has its own workers.")
        loaded = load_config(config, overrides or (), wind)
        out = out or default_folder(loaded.name)
        super().__init__(loaded, out=out, workers=workers, scheduler=scheduler, quiet=quiet)
        self.config, self.folder, self._base = self._config, self._folder, config.parent
        self.config_path, self.wind = config, wind

    def show(self, *commands: str) -> None:
        """Print the summaries of these commands' stored results."""
        from derscen.report.summary import summary_of

        for command in commands:
            opening, tables = summary_of(command, self.folder)
            if opening:
                print_opening(opening)
            for table in tables:
                print_table(table)
        logger.info("results are in %s", self.folder.path)
