"""Errors and warnings about data files. Each points to the config key or command-line flag that fixes it."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from derscen.errors import InputError

LONGEST_QUOTE = 60
LONGEST_LIST = 30
OR_A_LIST = "or to a list to sum several"


@dataclass(frozen=True)
class Note:
    """A problem's cause, the `SeriesSource` field that fixes it, and the advice after "Set <field>"."""

    cause: str
    option: str
    advice: str
    file: str | None = None  # the file concerned, if the series has several


class FileFault(Exception):
    """A problem that stops a file from being read."""

    def __init__(self, cause: str, option: str, advice: str) -> None:
        super().__init__(cause, option, advice)
        self.note = Note(cause, option, advice)


class BadRows(FileFault):
    """Rows that cannot be read. A few are left out with a warning, and many stop the reading."""

    def __init__(self, cause: str, lines: Collection[Any], repair: str = "Correct the file") -> None:
        self.cause, self.lines = cause, lines
        others = f", and {counted(len(lines) - 1, 'more row')} like it" if len(lines) > 1 else ""
        super().__init__(f"{cause}{others}. {repair}", "file", "")

    def settled_by(self, option: str, advice: str) -> "BadRows":
        self.note = Note(self.cause, option, advice)
        return self

    def excuse(
        self, row_count: int, notes: list[Note], *, before: int = 0, may_be_a_sign: bool = False
    ) -> None:
        """Warn if the bad rows are few enough to leave out, and otherwise raise this error.

        Fewer are tolerated with `may_be_a_sign`, which means that they may point to a wrong config key.
        """
        allowed = row_count // 1000 if may_be_a_sign else min(row_count // 5, max(3, row_count // 100))
        if before + len(self.lines) > allowed:
            raise self
        notes.append(Note(f"left out {counted(len(self.lines), 'bad row')}: {self.cause}", "file", ""))


@contextmanager
def about_file(name: str) -> Iterator[None]:
    try:
        yield
    except FileFault as fault:
        fault.note = replace(fault.note, file=name)
        raise


def broken(cause: str, repair: str = "Correct the file") -> FileFault:
    """Make an error for a fault in the file itself, which no option can fix."""
    return FileFault(f"{cause}. {repair}", "file", "")


@dataclass(frozen=True)
class Voice:
    """Turns notes into messages that name the config key `key`, or else a `derscen inspect` flag."""

    label: str
    key: str | None

    def say(self, note: Note) -> str:
        message = f"{note.file or self.label}: {note.cause}"
        if self.key is not None:
            if note.advice:
                return f"{message}. Set {self.key}.{note.option} {note.advice}."
            return f"{message} ({self.key}.{note.option})."
        if note.advice and note.option not in ("file", "start", "end", "max_gap_hours"):
            flag = f"--{note.option.replace('_', '-')}"
            note = replace(note, advice=note.advice.replace(OR_A_LIST, "or repeat it to sum several"))
            advice = note.advice.replace("to true", flag).replace("to false", f"--no-{flag[2:]}")
            return (
                f"{message}. Use {advice}." if advice != note.advice else f"{message}. Set {flag} {advice}."
            )
        return f"{message}."

    def say_all(self, notes: Iterable[Note]) -> tuple[str, ...]:
        return tuple(self.say(note) for note in notes)

    @contextmanager
    def explaining_faults(self) -> Iterator[None]:
        try:
            yield
        except FileFault as fault:
            raise InputError(self.say(fault.note)) from None


def quote(text: str) -> str:
    """Quote text from a file for a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "...")


def listing(texts: Iterable[str]) -> str:
    every = list(texts)
    rest = f" and {len(every) - LONGEST_LIST} more" if len(every) > LONGEST_LIST else ""
    return ", ".join(map(quote, every[:LONGEST_LIST])) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
