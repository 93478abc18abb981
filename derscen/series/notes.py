"""Faults and warnings, worded once and then addressed to a config key or to a command-line flag."""

from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from derscen.errors import InputError

LONGEST_QUOTE = 60
LONGEST_LIST = 30


@dataclass(frozen=True)
class Note:
    """A cause, the field of `SeriesSource` that settles it, and the words that follow "Set <field>"."""

    cause: str
    option: str
    advice: str
    file: str | None = None  # the one that it is about, if the series has several


class FileFault(Exception):
    """A note that stops the reading."""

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
        """Warns, or raises itself. Fewer rows pass where they may be the sign of a wrong key."""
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
    """A fault in the file itself, which no option can settle."""
    return FileFault(f"{cause}. {repair}", "file", "")


@dataclass(frozen=True)
class Voice:
    """Words notes for the series at a dotted config `key`, or for `derscen inspect` if there is none."""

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
    """Text from a file, kept short and with its control characters escaped."""
    return repr(text if len(text) <= LONGEST_QUOTE else text[:LONGEST_QUOTE] + "...")


def listing(texts: Iterable[str]) -> str:
    quoted = [quote(text) for text in texts]
    rest = f" and {len(quoted) - LONGEST_LIST} more" if len(quoted) > LONGEST_LIST else ""
    return ", ".join(quoted[:LONGEST_LIST]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
