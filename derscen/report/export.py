"""Export the report's tables as CSV. Text is escaped so that no spreadsheet runs it as a formula."""

import csv
import io
import re
from collections.abc import Iterable

from derscen.report.amounts import Amount
from derscen.report.table import Table

# A spreadsheet may split on semicolons or tabs, so a formula could also begin after one of those.
_FORMULA_START = re.compile(r'(^|[,;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_LONGEST_NAME = 80


def csv_files(tables: Iterable[Table]) -> dict[str, bytes]:
    """Return a file for each table. It is named after the table's title, which gives the unit."""
    files: dict[str, bytes] = {}
    for number, table in enumerate(tables, start=1):
        name = "-".join(re.findall(r"[a-z0-9]+", table.title.lower().replace("'", "")))[:_LONGEST_NAME]
        files[f"{name}-{number}.csv" if f"{name}.csv" in files else f"{name}.csv"] = _csv(table)
    return files


def _csv(table: Table) -> bytes:
    columns = []
    for name, *cells in zip(table.header, *table.marked_rows, strict=True):
        values, halfwidths = zip(*map(_fields, cells), strict=True)
        columns.append([_as_text(name), *values])
        if any(halfwidths):
            columns.append([_as_text(f"{name} ±"), *halfwidths])
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue().encode("utf-8-sig")  # Excel needs the byte order mark to read UTF-8


def _fields(cell: str | Amount) -> tuple[str, str]:
    """Return a cell's value and its half-width. A percentage has its sign in both."""
    if isinstance(cell, str):
        return _as_text(cell), ""
    value, halfwidth = cell.written()
    return value, f"{halfwidth}%" if halfwidth and cell.is_percent else halfwidth


def _as_text(cell: str) -> str:
    return _FORMULA_START.sub(r"\1'", cell)
