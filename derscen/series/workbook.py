"""Excel workbooks."""

import io
import re
import zipfile
import zlib
from datetime import datetime, time, timedelta
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from derscen.series.grid import MAX_UNPACKED_BYTES, CellGrid, require_size_within_limits, tidy
from derscen.series.notes import FileFault, broken, listing, quote

FILLED_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
SCAN_BYTES = 1 << 22


def read_workbook(content: bytes, sheet: str | None) -> dict[str, CellGrid]:
    """Read the named sheet, or else every sheet that is not blank."""
    try:
        if content.startswith(b"PK"):
            _require_archive_within_limits(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names if sheet is None else [_find_sheet(book.sheet_names, sheet)]
        sheets = {name: book.get_sheet_by_name(name) for name in names}
        return {
            name: _to_grid(name, found.to_python(), first_row=found.start[0] + 1)
            for name, found in sheets.items()
            if found.start is not None
        }
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError) as error:
        raise broken(f"cannot be opened as a workbook ({error})", "Save it again as xlsx or CSV") from None


def _find_sheet(names: list[str], wanted: str) -> str:
    for name in names:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise FileFault(f"has no sheet {quote(wanted)}", "sheet", f"to one of {listing(names)}")


def _require_archive_within_limits(content: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise broken("is a zip archive but not an xlsx workbook", "Unpack it, or save it as xlsx or CSV")
        unpacked_bytes = sum(member.file_size for member in archive.infolist())
        if unpacked_bytes > MAX_UNPACKED_BYTES:
            raise broken(
                f"unpacks to {unpacked_bytes / 1e6:,.0f} MB, past the limit of "
                f"{MAX_UNPACKED_BYTES / 1e6:,.0f} MB",
                "Keep only the sheet and columns in use",
            )
        for name in archive.namelist():
            if name.startswith("xl/worksheets/"):
                with archive.open(name) as sheet:
                    _require_extent_within_limits(sheet)


def _require_extent_within_limits(sheet: IO[bytes]) -> None:
    """Refuse a sheet that spans too many cells.

    It is loaded as a full rectangle, so one stray cell far away could exhaust the memory.
    """
    rows = columns = 0
    while chunk := sheet.read(SCAN_BYTES):
        if references := FILLED_CELL.findall(chunk):
            rows = max(rows, int(references[-1][1]))
            columns = max(columns, *map(_column_number, {letters for letters, _ in references}))
            require_size_within_limits(rows, columns)


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _to_grid(name: str, rows: list[list], first_row: int) -> CellGrid:
    index = pd.RangeIndex(first_row, first_row + len(rows))
    cells, stored = {}, {}
    for place, column in enumerate(zip(*rows, strict=True)):
        cells[place] = tidy(pa.array(map(_spell, column), pa.large_string()))
        stored[place] = np.array([cell if type(cell) in (int, float) else np.nan for cell in column], float)
    return CellGrid(
        cells=pd.DataFrame(cells, index=index),
        stored=pd.DataFrame(stored, index=index),
        facts=(("format", "Excel workbook"), ("sheet", name)),
    )


def _spell(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    return str(cell)
