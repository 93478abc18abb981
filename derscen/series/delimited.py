"""CSV, TSV and other delimited text."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice, zip_longest

import pandas as pd
import pyarrow as pa

from derscen.series.dates import DATE, STAMP
from derscen.series.decoding import decode
from derscen.series.grid import SAMPLE_ROWS, CellGrid, require_size_within_limits, tidy
from derscen.series.notes import broken
from derscen.series.numbers import NUMBER

# A comma or a space may also stand inside a number or a time, so they are tried last.
SEPARATORS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space"}
BATCH_ROWS = 256  # larger batches trigger slow, full garbage collections
MAX_OPEN_QUOTES = 20
Record = tuple[int, list[str]]


def read_delimited(content: bytes, encoding: str | None) -> CellGrid:
    text, encoding = decode(content, encoding)
    if not text or text.isspace():
        raise broken("is empty", "Export it again")
    content = text.encode(errors="replace")
    separator = _find_separator(content)

    records = _records(content, separator)
    batches: list[pa.Table] = []
    lines: list[int] = []
    field_counts: list[int] = []
    width = 0
    while batch := list(islice(records, BATCH_ROWS)):
        numbers, rows = zip(*batch, strict=True)
        lines += numbers
        field_counts += map(len, rows)
        width = max(width, *map(len, rows))
        require_size_within_limits(len(lines), width)
        columns = enumerate(zip_longest(*rows))
        batches.append(pa.table({str(place): pa.array(cells, pa.large_string()) for place, cells in columns}))

    table = pa.concat_tables(batches, promote_options="default").combine_chunks()
    index = pd.Index(lines)
    return CellGrid(
        cells=pd.DataFrame({place: tidy(column) for place, column in enumerate(table.columns)}, index=index),
        facts=(("format", "delimited text"), ("encoding", encoding), ("separator", SEPARATORS[separator])),
        separator=separator,
        field_counts=pd.Series(field_counts, index=index),
    )


def _lines(content: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(content), encoding="utf-8")


def _records(content: bytes, separator: str) -> Iterator[Record]:
    """Yield each non-blank row with its first line number.

    An unclosed quotation mark spoils only one cell.
    """
    line = 1
    for _ in range(MAX_OPEN_QUOTES):
        skipped = line - 1
        reader = csv.reader(
            islice(_lines(content), skipped, None), delimiter=separator, skipinitialspace=True
        )
        with suppress(csv.Error):
            for row in reader:
                if skipped + reader.line_num > line and _swallowed_rows(row, separator):
                    break
                if row:
                    yield line, row
                line = skipped + reader.line_num + 1
            else:
                return
        text = next(islice(_lines(content), line - 1, None))
        if len(text) > csv.field_size_limit():
            raise broken(f"line {line} has an overlong cell")
        yield line, [re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in text.split(separator)]
        line += 1
    raise broken(f"line {line - 1} opens a quotation mark that it does not close, as do many before it")


def _swallowed_rows(row: list[str], separator: str) -> bool:
    later_lines = (line for cell in row for line in cell.split("\n")[1:])
    return any(separator in line and re.search(DATE, line) for line in later_lines)


def _find_separator(content: bytes) -> str:
    """Choose the first separator that splits off a timestamp in most lines, or failing that a number."""
    sample = [line[:50_000] for line in islice(filter(str.strip, _lines(content)), SAMPLE_ROWS)]
    for pattern in (STAMP, NUMBER):
        scores = {mark: sum(_sets_apart(pattern, line, mark) for line in sample) for mark in SEPARATORS}
        if (best := max(scores.values())) > len(sample) / 20:
            return next(mark for mark, score in scores.items() if score > best / 2)
    return ","


def _sets_apart(pattern: str, line: str, separator: str) -> bool:
    if separator not in line:
        return False
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return len(cells) > 1 and any(re.fullmatch(pattern, cell.strip()) for cell in cells)
