"""Faults and warnings, worded once and then addressed to a config key or to a command-line flag."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from derscen.errors import InputError

LONGEST_QUOTE = 60
LONGEST_LIST = 30


@dataclass(frozen=True)
class Note:
    """A cause, the field of `SeriesSource` that settles it, and the words that follow "Set <field>"."""

    cause: str
    option: str
    advice: str


class FileFault(Exception):
    """A note that stops the reading."""

    def __init__(self, cause: str, option: str, advice: str) -> None:
        super().__init__(cause, option, advice)
        self.note = Note(cause, option, advice)


def broken(cause: str, repair: str = "Correct the file") -> FileFault:
    """A fault in the file itself, which no option can settle."""
    return FileFault(f"{cause}. {repair}", "file", "")


@dataclass(frozen=True)
class Voice:
    """Words notes for the series at a dotted config `key`, or for `derscen inspect` if there is none."""

    label: str
    key: str | None

    def say(self, note: Note) -> str:
        message = f"{self.label}: {note.cause}"
        if self.key is not None:
            if note.advice:
                return f"{message}. Set {self.key}.{note.option} {note.advice}."
            return f"{message} ({self.key}.{note.option})."
        if note.advice and note.option not in ("file", "start", "end", "max_gap_hours"):
            return f"{message}. Set --{note.option.replace('_', '-')} {note.advice}."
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
