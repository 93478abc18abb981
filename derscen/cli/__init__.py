"""The command line. It parses arguments and prints results, and leaves the work to `Study`."""

import logging
import os
import sys

from derscen.commands.terminal import command_logging
from derscen.errors import DerscenError, InputError

logger = logging.getLogger(__name__)


def main() -> None:
    # Threaded BLAS is slower on matrices this small. This must be set before NumPy loads. Workers inherit it.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # searching for plug-ins would slow `decide`
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name that the terminal cannot show must not end a run
            stream.reconfigure(errors="replace")
    from derscen.cli.commands import app

    with command_logging():
        try:
            app(prog_name="derscen")
        except DerscenError as error:
            _fail(error.exit_code, *(error.problems if isinstance(error, InputError) else [str(error)]))
        except OSError as error:
            advice = "Check the disk's free space and the folder's permissions. Earlier results are whole."
            _fail(1, f"{error}. {advice}")
        except MemoryError:
            _fail(1, "Memory ran out. Use fewer workers, paths or outcomes. Earlier results are whole.")


def _fail(exit_code: int, *problems: str) -> None:
    logger.debug("the command failed", exc_info=True)
    for problem in problems:
        logger.error(problem)
    sys.exit(exit_code)
