"""A file's raw cells, before they are interpreted, and the limits on its size."""

import unicodedata
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from derscen.series.notes import broken, quote

MAX_FILE_BYTES = 500_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
MAX_COLUMNS = 5_000
SAMPLE_ROWS = 500  # the layout of a file is judged from this many rows at its top

Facts = tuple[tuple[str, str], ...]


@dataclass(frozen=True)
class CellGrid:
    cells: pd.DataFrame  # trimmed text, indexed by line number
    facts: Facts
    stored: pd.DataFrame | None = None  # the cells that a typed format holds as numbers, else NaN
    separator: str | None = None
    field_counts: pd.Series | None = None  # the number of fields on each line of a text file
    names: tuple[str, ...] | None = None  # column names, if the format stores them apart from the cells
    metadata: str = ""


@dataclass(frozen=True)
class Column:
    position: int  # counted from 1
    name: str
    cells: pd.Series  # text, indexed by line number
    stored: pd.Series | None
    units: pd.Series | None = None  # the cells of a column that gives this one's unit
    # A table serves every series that is read from its file, and each asks the same of its columns.
    _shares: dict[str, float] = field(default_factory=dict, init=False, repr=False, compare=False)

    def rows_at(self, places: np.ndarray) -> "Column":
        stored, units = (None if part is None else part.iloc[places] for part in (self.stored, self.units))
        return Column(self.position, self.name, self.cells.iloc[places], stored, units)

    @cached_property
    def places_by_cell(self) -> dict[Any, np.ndarray]:
        """The places of the rows that hold each distinct cell, in the order in which the cells first come."""
        return self.cells.groupby(self.cells, sort=False).indices

    def share_matching(self, pattern: str) -> float:
        """Return the share of non-empty cells that match a pattern, in an evenly spaced sample."""
        if pattern not in self._shares:
            sample = self._sample
            self._shares[pattern] = float(sample.str.fullmatch(pattern).mean()) if len(sample) else 0.0
        return self._shares[pattern]

    @cached_property
    def _sample(self) -> pd.Series:
        filled = self.cells[self.cells != ""]
        return filled.iloc[:: max(1, len(filled) // SAMPLE_ROWS)]

    def cite(self, line: int) -> str:
        return f"line {line}: {quote(self.cells[line])} in column {quote(self.name)}"


def require_size_within_limits(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise broken(
            f"has at least {rows:,} rows by {columns:,} columns, past the limit of "
            f"{MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns",
            "Keep only the rows and columns in use",
        )


def tidy(texts: pa.Array | pa.ChunkedArray) -> pd.api.extensions.ExtensionArray:
    """Trims cells, and gives no-break spaces, full-width digits and split accents their plain forms."""
    texts = pc.fill_null(texts, "")
    if not pc.all(pc.string_is_ascii(texts)).as_py():
        # Arrow's own normalisation leaves accents split, in the older versions that are allowed.
        spellings = pc.unique(texts)
        plain = pa.array([unicodedata.normalize("NFKC", text) for text in spellings.to_pylist()], texts.type)
        texts = plain.take(pc.index_in(texts, spellings))
        texts = pc.replace_substring_regex(texts, "[\u200b-\u200f\ufeff]", "")
        texts = pc.replace_substring_regex(texts, "[\u2010-\u2015\u2212]", "-")
        texts = pc.replace_substring(texts, "\u2019", "'")
    return pd.array(pc.utf8_trim_whitespace(texts), dtype="str")
