"""The failures a user can meet, each with its exit code."""

import re


class DerscenError(Exception):
    """The base class of derscen's errors. The command line prints their message, and no traceback."""

    exit_code = 1


class InputError(DerscenError):
    """An argument, the config or the data is invalid. Each of `problems` names a cause and its fix."""

    exit_code = 2

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(self.problems)


class StateError(InputError):
    """A measured state that cannot be used."""


class SolverError(DerscenError):
    """HiGHS could not solve a problem. `lp_text` holds that problem in LP format, when known."""

    exit_code = 3

    def __init__(self, message: str, lp_text: str = "") -> None:
        super().__init__(message, lp_text)
        self.message = message
        self.lp_text = lp_text

    def __str__(self) -> str:
        return self.message


def as_sentence(cause: str) -> str:
    return cause if cause.endswith((".", "?")) else f"{cause}."


def explained(error: BaseException) -> str:
    """Any failure as one line, for a warning."""
    if isinstance(error, MemoryError):
        return "Memory ran out."
    cause = str(error) if isinstance(error, DerscenError) else repr(error)
    cause = re.sub(r"(?<=[^.?:])\n", ". ", cause).replace("\n", " ")
    return " ".join([cause, *getattr(error, "__notes__", ())])
