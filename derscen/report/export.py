"""The report's tables as CSV, in which no text can be taken for a formula."""

import csv
import io
import re
from collections.abc import Iterable

from derscen.report.table import NUMBER, Table

# A spreadsheet that splits on another mark than the comma would begin a cell after that mark.
_FORMULA_START = re.compile(r'(^|[,;\t\r\n])(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])')
_LONGEST_NAME = 80


def csv_files(tables: Iterable[Table]) -> dict[str, bytes]:
    """Each is named after its title, so that it keeps its unit."""
    files: dict[str, bytes] = {}
    for number, table in enumerate(tables, start=1):
        name = "-".join(re.findall(r"[a-z0-9]+", table.title.lower().replace("'", "")))[:_LONGEST_NAME]
        files[f"{name}-{number}.csv" if f"{name}.csv" in files else f"{name}.csv"] = _csv(table)
    return files


def _csv(table: Table) -> bytes:
    columns = []
    for name, is_numeric, *cells in zip(table.header, table.is_numeric, *table.rows, strict=True):
        if not is_numeric:
            columns.append([_as_text(cell) for cell in (name, *cells)])
            continue
        columns.append([_as_text(name), *(_number(cell, "value") for cell in cells)])
        halfwidths = [_number(cell, "halfwidth") for cell in cells]
        if any(halfwidths):
            columns.append([_as_text(f"{name} ±"), *halfwidths])
    text = io.StringIO()
    csv.writer(text).writerows(zip(*columns, strict=True))
    return text.getvalue().encode("utf-8-sig")  # Excel needs the mark to read UTF-8


def _number(cell: str, part: str) -> str:
    match = NUMBER.fullmatch(cell)
    return match[part].replace(",", "") + match["percent"] if match and match[part] else ""


def _as_text(cell: str) -> str:
    return _FORMULA_START.sub(r"\1'", cell)
