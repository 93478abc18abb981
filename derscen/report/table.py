"""A table of results. The terminal, the page and the CSV files each format its numbers when they write it."""

from collections.abc import Collection
from dataclasses import dataclass

from derscen.report.amounts import Amount

Row = list[str | Amount]

_MISSED_MARK = " (missed limits)"
_MISSED_NOTE = (
    "In a row marked “missed limits”, an asset broke a limit or fell short of a target, such as a vehicle's "
    "state of charge at departure. The missing energy was not paid for, so the row looks too cheap."
)


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[Row]  # each begins with its name, as text
    caption: str = ""
    missed_limits: Collection[str] = ()  # the names of the rows whose method missed a limit
    is_sortable: bool = False

    @property
    def is_numeric(self) -> list[bool]:
        """Whether each column holds any numbers."""
        return [any(isinstance(cell, Amount) for cell in column) for column in zip(*self.rows, strict=True)]

    @property
    def marked_rows(self) -> list[Row]:
        """The rows, with a mark after the name of each method that missed a limit."""
        return [
            [f"{name}{_MISSED_MARK}" if name in self.missed_limits else name, *cells]
            for name, *cells in self.rows
        ]

    @property
    def text_rows(self) -> list[list[str]]:
        """The rows as the terminal and the page print them."""
        return [[str(cell) for cell in row] for row in self.marked_rows]

    @property
    def full_caption(self) -> str:
        """The caption, followed by an explanation of the mark if any row has it."""
        return f"{self.caption} {_MISSED_NOTE}".strip() if self.missed_limits else self.caption
