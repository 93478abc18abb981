"""Recognises by their names the registers of one meter, so that messages can say which belong together."""

import re
from collections.abc import Collection, Iterable

from derscen.series.notes import OR_A_LIST, Note, listing
from derscen.series.stamps import words

RATE = re.compile(
    r"\b(day|night|dag|nacht|tag|jour|nuit|(off |on )?peak|offpeak|shoulder|dal|piek|normaal|ht|nt|hp|hc"
    r"|(t|f|rate ?|tariff? ?|tarief ?)[1-4])\b"
)
PHASE = re.compile(r"\b(l[1-3]|(phase|fase) ?[1-3abc])\b")
MOST_NAMES = 200  # a column with more distinct cells does not name registers


def sum_advice(names: Collection[str]) -> str:
    """The end of an error's advice, with the first names that look like parts of one quantity."""
    for pattern in (RATE, PHASE) if len(names) <= MOST_NAMES else ():
        for name in names:
            if len(family := _family(name, names, pattern)) > 1:
                return f"{OR_A_LIST}: {listing(family)} each hold only a part of the energy"
    return OR_A_LIST


def other_rates_note(chosen: Collection[str], names: Collection[str], option: str) -> list[Note]:
    """Warn if the day register is read without the night register, or the like."""
    for name in chosen if len(names) <= MOST_NAMES else ():
        if left := [other for other in _family(name, names, RATE) if other not in list(chosen)]:
            cause = f"also has {listing(left)}, whose energy is left out"
            return [Note(cause, option, f"to one register only if that is meant, {OR_A_LIST}")]
    return []


def _family(name: str, names: Iterable[str], pattern: re.Pattern[str]) -> list[str]:
    def stem(text: str) -> str:
        return pattern.sub("*", words(text))

    return [other for other in names if stem(other) == stem(name)] if "*" in stem(name) else []
