"""Interprets unquoted values in a YAML document.

YAML 1.1 reads `010` as 8, `1:30` as 90, `no` as false and `1e3` as text. Here a number is always decimal,
and whatever is not plainly a finite number, `true`, `false` or null stays text for the schema to judge.
"""

import math
import re
from typing import Any, Self

_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_DASHES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_LONGEST_NUMBER = 100


class _Spelled:
    """A number that remembers how it was typed, so that `name: 1.10` can stay "1.10"."""

    spelling: str

    def spelled(self, spelling: str) -> Self:
        self.spelling = spelling
        return self

    def __str__(self) -> str:
        return self.spelling


class _SpelledInt(_Spelled, int): ...


class _SpelledFloat(_Spelled, float): ...


def read_scalar(text: str) -> Any:
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    number = read_number(text)
    if number is None or not math.isfinite(number):
        return text
    return (_SpelledInt(number) if isinstance(number, int) else _SpelledFloat(number)).spelled(text)


def read_number(text: str) -> int | float | None:
    text = text.strip().translate(_DASHES)
    if len(text) > _LONGEST_NUMBER or not _NUMBER.fullmatch(text):
        return None
    return float(text) if any(mark in text for mark in ".eE") else int(text)


def plain(value: Any, sequence: type = list) -> Any:
    """Return a copy that uses only built-in types."""
    if isinstance(value, dict):
        return {key: plain(item, sequence) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return sequence(plain(item, sequence) for item in value)
    if isinstance(value, _SpelledInt):
        return int(value)
    return float(value) if isinstance(value, _SpelledFloat) else value
