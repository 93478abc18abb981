"""The SQLite file in which `serve` keeps what it is sent.

The config imports this module, so it must not import pandas.
"""

import hashlib
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from derscen.arrays import Floats, Ints
from derscen.errors import InputError

STORE_FILE = "store.sqlite"
STORE_FORMAT = 1
POSTED, MEASURED = "posted", "measured"  # sent to the series itself, or as a reading in a state
BUSY_SECONDS = 10
EVER_S = 2**62

_SCHEMA = f"""
BEGIN;
CREATE TABLE series (
    key TEXT, source TEXT, time_s INTEGER, value REAL NOT NULL, revision INTEGER NOT NULL,
    PRIMARY KEY (key, source, time_s)
) WITHOUT ROWID;
CREATE INDEX series_by_revision ON series (key, revision);
CREATE TABLE periods (start_s INTEGER PRIMARY KEY, opening TEXT NOT NULL, saving REAL);
CREATE TABLE latest (id INTEGER PRIMARY KEY, answer TEXT NOT NULL, time_s INTEGER, answered_s REAL);
PRAGMA user_version = {STORE_FORMAT};
COMMIT;
"""


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Open a store, or make it. Each commit is on disk when it returns, and readers never hold it up."""
    with _explaining(path), ExitStack() as on_failure:
        path.parent.mkdir(parents=True, exist_ok=True)
        connection = sqlite3.connect(path, timeout=BUSY_SECONDS, check_same_thread=False)
        on_failure.callback(connection.close)
        is_new = not _format_of(connection, path)
        # Writing to a damaged file could spoil what can still be saved from it.
        if connection.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
            raise sqlite3.DatabaseError("some of its pages are damaged")
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        if is_new:
            connection.executescript(_SCHEMA)
        on_failure.pop_all()
        return connection


def write_values(connection: sqlite3.Connection, key: str, source: str, values: Mapping[int, float]) -> None:
    """Add or replace values by time, inside the caller's transaction. One that is unchanged is no change."""
    ((revision,),) = connection.execute(
        "SELECT coalesce(max(revision), 0) + 1 FROM series WHERE key = ?", [key]
    )
    connection.executemany(
        "INSERT INTO series VALUES (?, ?, ?, ?, ?) ON CONFLICT (key, source, time_s) DO UPDATE "
        "SET value = excluded.value, revision = excluded.revision WHERE value != excluded.value",
        [(key, source, time_s, value, revision) for time_s, value in values.items()],
    )


@dataclass(frozen=True)
class StoredSeries:
    """One series in a store. A store that does not exist yet holds nothing."""

    path: Path
    key: str

    def rows(self, source: str, first_s: int = -EVER_S, end_s: int = EVER_S) -> tuple[Ints, Floats]:
        """The times and the values, in order."""
        query = (
            "time_s, value FROM series WHERE key = ? AND source = ? AND time_s >= ? AND time_s < ? ORDER BY 1"
        )
        with self._selecting(query, source, first_s, end_s) as rows:
            table = np.fromiter(rows, dtype=[("time_s", np.int64), ("value", float)])
        return table["time_s"].copy(), table["value"].copy()

    def latest_s(self, source: str, end_s: int = EVER_S) -> int | None:
        return self._one("max(time_s) FROM series WHERE key = ? AND source = ? AND time_s < ?", source, end_s)

    def revision(self) -> int:
        """A number that rises with each change."""
        return self._one("max(revision) FROM series WHERE key = ?") or 0

    def first_changed_s(self, revision: int) -> int | None:
        """The earliest time whose value has changed since a revision."""
        return self._one(
            "min(time_s) FROM series INDEXED BY series_by_revision WHERE key = ? AND revision > ?", revision
        )

    def digest(self) -> str:
        arrays = (*self.rows(POSTED), *self.rows(MEASURED))
        return hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).hexdigest()

    def _one(self, query: str, *values: object) -> int | None:
        with self._selecting(query, *values) as rows:
            return next((int(row[0]) for row in rows if row[0] is not None), None)

    @contextmanager
    def _selecting(self, query: str, *values: object) -> Iterator[Iterator[tuple[float, ...]]]:
        if not self.path.exists():
            yield iter(())
            return
        with _explaining(self.path), closing(sqlite3.connect(self.path, timeout=BUSY_SECONDS)) as connection:
            is_made = _format_of(connection, self.path)
            yield connection.execute(f"SELECT {query}", [self.key, *values]) if is_made else iter(())


def _format_of(connection: sqlite3.Connection, path: Path) -> int:
    query = "SELECT user_version, (SELECT count(*) FROM sqlite_master) FROM pragma_user_version"
    ((version, table_count),) = connection.execute(query)
    if table_count and version < 1:
        raise sqlite3.DatabaseError("it is another program's database")
    if version > STORE_FORMAT:
        raise InputError(
            f"{path} has format {version}, and this derscen reads up to format {STORE_FORMAT}. "
            "Upgrade derscen, or choose another folder with --out."
        )
    return int(version)


@contextmanager
def _explaining(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        raise InputError(
            f"{path} cannot be opened ({error}). Check its permissions. If it is damaged, restore it from a "
            "backup, or move it away to begin a new one."
        ) from error
