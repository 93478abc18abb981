"""Phrases that many messages share."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from derscen.series.source import is_pandas

_LONGEST_QUOTE = 60


def shown(value: Any) -> str:
    """Format a value for a message as its author would recognise it, briefly and on one line."""
    if value is None:
        return "an empty value"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        return "a mapping"
    if isinstance(value, list | tuple):
        return "a list"
    if is_pandas(value):
        return f"a pandas {type(value).__name__}"
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "..."


def closest(word: str, choices: Iterable[str]) -> str | None:
    by_folded = {choice.casefold(): choice for choice in choices}
    folded = word.casefold()[:_LONGEST_QUOTE]
    without_unit = [choice for choice in by_folded if choice.startswith(folded + "_")]
    matches = without_unit or get_close_matches(folded, by_folded, n=1, cutoff=0.7)
    return by_folded[matches[0]] if matches else None


def suggest(word: Any, choices: Iterable[str]) -> str:
    options = list(choices)
    match = closest(str(word), options)
    return f"Did you mean {match}?" if match else f"Use one of: {', '.join(options)}"


def listed(names: list[str]) -> str:
    """The first few names, and how many more there are."""
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def rounded(value: float, digits: int = 4) -> str:
    """Write a number to a few significant digits, with no exponent even if it is large."""
    return f"{float(f'{value:.{digits}g}'):,.15g}"
