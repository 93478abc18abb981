"""A table as people read it. The terminal, the page and the CSV files all show these same cells."""

import re
from dataclasses import dataclass

MISSED_MARK = " (missed limits)"
NO_NUMBER = ("", "n/a")

_DIGITS = r"\d[\d,]*(?:\.\d+)?"
NUMBER = re.compile(rf"\+?(?P<value>-?{_DIGITS})(?P<percent>%?)(?: ± (?P<halfwidth>{_DIGITS}))?", re.ASCII)


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""

    @property
    def is_numeric(self) -> list[bool]:
        """By column. The first names the rows, so it is text whatever it looks like."""
        return [
            column > 0 and all(row[column] in NO_NUMBER or NUMBER.fullmatch(row[column]) for row in self.rows)
            for column in range(len(self.header))
        ]
