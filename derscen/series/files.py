"""Opens a file of any supported format. The format is detected from the content, not from the name."""

import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from derscen.series.delimited import read_delimited
from derscen.series.grid import MAX_FILE_BYTES, CellGrid
from derscen.series.nem12 import is_nem12, read_nem12
from derscen.series.notes import FileFault, Note, broken, listing
from derscen.series.parquet import read_parquet
from derscen.series.table import NoTable, SeriesTable, find_table
from derscen.series.workbook import read_workbook

WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
PARQUET_SIGNATURE = b"PAR1"


@dataclass(frozen=True)
class FileVersion:
    """A file's path, size and modification time, which together are the key of its cached parse."""

    path: Path
    size_bytes: int
    modified_ns: int


_kept: dict[Path, dict[tuple[FileVersion, str | None, str | None], SeriesTable | Note]] = {}


def current_version(path: Path) -> FileVersion:
    try:
        status = path.stat()
    except FileNotFoundError:
        raise broken("does not exist", "Check the path") from None
    except (OSError, ValueError) as error:
        raise _unreadable(error) from None
    if not stat.S_ISREG(status.st_mode):
        kind = "a folder" if stat.S_ISDIR(status.st_mode) else "not a regular file"
        raise broken(f"is {kind}", "Name a CSV, xlsx or Parquet file")
    if status.st_size > MAX_FILE_BYTES:
        raise broken(
            f"is {status.st_size / 1e6:,.0f} MB, past the limit of {MAX_FILE_BYTES / 1e6:,.0f} MB",
            "Keep only the rows and columns in use",
        )
    return FileVersion(path.resolve(), status.st_size, status.st_mtime_ns)


def keep_tables(paths: Iterable[Path]) -> None:
    """Keep these files in memory once they are read, until they change or a later call leaves them out."""
    global _kept
    _kept = {path: _kept.get(path, {}) for path in map(Path.resolve, paths)}


@contextmanager
def keeping_tables(paths: Iterable[Path]) -> Iterator[None]:
    keep_tables(paths)
    try:
        yield
    finally:
        keep_tables(())


def read_table(file: FileVersion, sheet: str | None, encoding: str | None) -> SeriesTable:
    kept, key = _kept.get(file.path), (file, sheet, encoding)
    if kept is None:
        return _recent_table(*key)
    if key not in kept:
        for outdated in [each for each in kept if each[0] != file]:
            kept.pop(outdated, None)
        try:
            kept[key] = _parsed_table(*key)
        except FileFault as fault:  # each site that names the file would otherwise wait for the same fault
            kept[key] = fault.note
    if isinstance(table := kept[key], Note):
        raise FileFault(table.cause, table.option, table.advice)
    return table


def _parsed_table(file: FileVersion, sheet: str | None, encoding: str | None) -> SeriesTable:
    try:
        content = file.path.read_bytes()
    except OSError as error:
        raise _unreadable(error) from None
    is_workbook = content.startswith(WORKBOOK_SIGNATURES)
    is_parquet = content.startswith(PARQUET_SIGNATURE)
    if sheet is not None and not is_workbook:
        raise FileFault("is not a workbook, so it has no sheets", "sheet", "only for a workbook")
    if encoding is not None and (is_workbook or is_parquet):
        raise FileFault("is not a text file, so it needs no encoding", "encoding", "only for a text file")
    if is_workbook:
        table = _only_table(read_workbook(content, sheet))
    else:
        table = _table_in(read_parquet(content) if is_parquet else read_delimited(content, encoding))
    return table


_recent_table = lru_cache(maxsize=2)(_parsed_table)


def _table_in(grid: CellGrid) -> SeriesTable:
    return read_nem12(grid) if is_nem12(grid) else find_table(grid)


def _only_table(sheets: dict[str, CellGrid]) -> SeriesTable:
    """Return the workbook's only table, skipping sheets of notes.

    A faulty table still counts, so that another sheet is never read in its place.
    """
    found: dict[str, SeriesTable | FileFault] = {}
    for name, grid in sheets.items():
        try:
            found[name] = _table_in(grid)
        except NoTable:
            continue
        except FileFault as fault:
            found[name] = fault
    if len(found) > 1:
        raise FileFault("has several sheets of data", "sheet", f"to one of {listing(found)}")
    only = next(iter(found.values()), NoTable())
    if isinstance(only, FileFault):
        raise only
    return only


def _unreadable(error: Exception) -> FileFault:
    return broken(f"cannot be read ({getattr(error, 'strerror', None) or error})", "Check the path")
