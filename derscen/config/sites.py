"""The `sites` of a fleet, written in the config or in a table with a row for each site."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

from derscen.config.changes import Changes
from derscen.config.document import Unreadable, parse_document
from derscen.errors import InputError
from derscen.schema.scalars import read_scalar
from derscen.schema.series import absolute_file
from derscen.schema.values import Text
from derscen.schema.wording import shown

NAME, NOTE_MARK = "name", "#"
_TOTALS = ("total", "totals", "sum", "grand total")
_SEPARATORS = ",;\t|"
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+,(\d{1,2}|\d{4,})|0,\d{3})")  # 1,000 could be a thousand

Row = tuple[int, list[str]]  # with its line


def _sites(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str | Path):
        path = absolute_file(value, (info.context or {}).get("base", Path()))
        try:
            return _read_sites(path)
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None
    if isinstance(value, Mapping):
        return {name: {} if changes is None else changes for name, changes in value.items()}
    return value


def _read_sites(path: Path) -> dict[str, dict[str, Any]]:
    """An empty cell leaves its key as the config has it."""
    rows = iter(_rows_of(path))
    header = next((cells for _, cells in rows if _is_header(cells)), None)
    if header is None:
        raise ValueError(
            f"the table has no header row. Give it a column `{NAME}`, and a column for each dotted key"
        )
    header = [NAME if key.casefold() == NAME else key for key in header]
    if twice := [key for key, count in Counter(filter(None, header)).items() if count > 1]:
        raise ValueError(f"two columns are headed {shown(twice[0])}. Keep one of them")
    sites: dict[str, dict[str, Any]] = {}
    for line, cells in rows:
        if not any(cells):
            continue
        if strays := [cell for at, cell in enumerate(cells) if cell and not any(header[at : at + 1])]:
            raise ValueError(
                f"line {line}: {shown(strays[0])} is under no heading. Put quotes around a cell that holds "
                "a comma, or head its column with a dotted key"
            )
        given = {key: cell for key, cell in zip(header, cells, strict=False) if cell and key[0] != NOTE_MARK}
        if (name := given.pop(NAME, None)) is None:
            raise ValueError(f"line {line}: the site has no name. Give it one")
        if name.casefold().rstrip(":") in _TOTALS:
            raise ValueError(
                f"line {line}: {shown(name)} looks like a sum. Remove the row, or rename the site"
            )
        if name in sites:
            raise ValueError(f"line {line}: {shown(name)} is there twice. Give each site a name of its own")
        sites[name] = {key: _value(cell) for key, cell in given.items()}
    if not sites:
        raise ValueError("it lists no site. Add a row for each under the header")
    return sites


def _rows_of(path: Path) -> list[Row]:
    from derscen.series.decoding import decode  # here, so that other configs load without pandas
    from derscen.series.files import WORKBOOK_SIGNATURES, current_version
    from derscen.series.notes import Voice
    from derscen.series.workbook import read_workbook

    try:
        with Voice("it", "sites").explaining_faults():
            content = current_version(path).path.read_bytes()
            if not content.startswith(WORKBOOK_SIGNATURES):
                text = decode(content, None)[0]
                tables = (list(_text_rows(text, separator)) for separator in _SEPARATORS)
            else:
                grids = read_workbook(content, None).values()
                tables = ([(line, [*row]) for line, *row in each.cells.itertuples()] for each in grids)
            return next((rows for rows in tables if any(_is_header(cells) for _, cells in rows)), [])
    except (InputError, OSError, csv.Error) as error:
        raise ValueError(str(error).removeprefix("it: ").removesuffix(".")) from None


def _text_rows(text: str, separator: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    return ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)


def _is_header(cells: list[str]) -> bool:
    return any(cell.casefold() == NAME for cell in cells)


def _value(cell: str) -> Any:
    """A cell is written as in a config. One that cannot be read stays text, and fails only its own site."""
    if _DECIMAL_COMMA.fullmatch(cell):
        return read_scalar(cell.replace(",", "."))
    if cell[0] not in "[{'\"":
        return read_scalar(cell)
    try:
        document = parse_document(cell)
    except Unreadable:
        return cell
    return cell if document.problems else document.data


Sites = Annotated[dict[Text, Changes], BeforeValidator(_sites)]
