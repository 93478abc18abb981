"""Where a series comes from, and the keys that settle what its file leaves unclear."""

from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path
from typing import Literal


@dataclass(frozen=True, kw_only=True)
class SeriesSource:
    file: Path
    column: str | int | None = None  # a name in any case, or a position counted from 1
    timezone: str | None = None
    unit: str | None = None
    scale: float = 1.0
    capacity: float | None = None  # in the column's own power unit: MW for a MW or MWh column
    start: datetime | date | None = None
    end: datetime | date | None = None  # a date includes that day; a timestamp is included too
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None  # which end of its interval a time names
    max_gap_hours: float = 3.0  # longer gaps are never filled
