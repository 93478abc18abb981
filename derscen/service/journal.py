"""What the service writes to its store: values, the latest answer, and what the batteries have saved."""

import json
import sqlite3
import threading
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from derscen.series.store import MEASURED, POSTED, open_for_writing, write_values
from derscen.service.saving import Opening, saving_between

Values = Mapping[int, float]  # by time


class Latest(NamedTuple):
    answer: dict[str, Any]
    time_s: int  # of its state
    answered_s: float  # by the computer's clock


class Saving(NamedTuple):
    total: float
    periods: int
    first_s: int | None


class Journal:
    """Each method is one transaction, which is on disk when it returns. Any thread may call them."""

    def __init__(self, path: Path) -> None:
        self._connection, self._lock = open_for_writing(path), threading.Lock()

    def post(self, series: Mapping[str, Values]) -> None:
        with self._lock, self._connection as connection:
            for key, values in series.items():
                write_values(connection, key, POSTED, values)

    def record(
        self, answer: dict[str, Any], time_s: int, readings: Mapping[str, Values], opening: Opening | None
    ) -> Latest:
        """Keep an answer, and extend the histories by its state's readings."""
        latest = Latest(answer, time_s, time.time())
        with self._lock, self._connection as connection:
            for key, values in readings.items():
                write_values(connection, key, MEASURED, values)
            if opening:
                _open_period(connection, opening)
            connection.execute("REPLACE INTO latest VALUES (1, ?, ?, ?)", [json.dumps(answer), *latest[1:]])
        return latest

    def latest(self) -> Latest | None:
        with self._lock:
            row = self._connection.execute("SELECT answer, time_s, answered_s FROM latest").fetchone()
        return Latest(json.loads(row[0]), *row[1:]) if row else None

    def saving(self) -> Saving:
        query = "SELECT total(saving), count(saving), min(start_s) FROM periods WHERE saving IS NOT NULL"
        with self._lock:
            return Saving(*self._connection.execute(query).fetchone())

    def close(self) -> None:
        with self._lock:
            self._connection.close()


def _open_period(connection: sqlite3.Connection, opening: Opening) -> None:
    """The first state of a period also settles the period before."""
    row, before_s = (opening.start_s, json.dumps(opening._asdict())), opening.start_s - opening.step_s
    if connection.execute("INSERT OR IGNORE INTO periods VALUES (?, ?, NULL)", row).rowcount:
        for (text,) in connection.execute("SELECT opening FROM periods WHERE start_s = ?", [before_s]):
            saving = saving_between(Opening(**json.loads(text)), opening)
            connection.execute("UPDATE periods SET saving = ? WHERE start_s = ?", [saving, before_s])
