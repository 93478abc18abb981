"""Where a series comes from, and the keys that settle what its file leaves unclear.

The config imports this module, so it must not import pandas.
"""

import glob
import hashlib
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self

from derscen.errors import InputError

if TYPE_CHECKING:
    from derscen.series.store import StoredSeries

_MOST_NAMES = 3

Where = tuple[tuple[str, str | tuple[str, ...]], ...]  # a column, and the cell or cells that the rows have


@dataclass(frozen=True)
class SeriesData:
    """A frozen copy of a pandas Series, which compares and hashes by content."""

    times_us: bytes = field(repr=False)  # int64: UTC if `zone` is set, and else as the clock shows them
    values: bytes = field(repr=False)  # float64
    zone: str | None

    @classmethod
    def of(cls, series: Any) -> Self:
        """Copy a pandas Series. If it is unsuitable, raise ValueError with the cause and the fix."""
        import pandas as pd

        if not isinstance(series, pd.Series):
            raise ValueError(f"a {type(series).__name__} is not a pandas Series. Give one column of numbers")
        index = series.index
        if not isinstance(index, pd.DatetimeIndex):
            raise ValueError(
                f"the Series has a {type(index).__name__}, not a DatetimeIndex. "
                "Index it by time, or give a list with one value a period"
            )
        if series.empty:
            raise ValueError("the Series is empty. Give it values")
        try:
            if series.dtype.kind in "mMc":
                raise TypeError(f"they are {series.dtype}")
            values = series.to_numpy("float64", na_value=float("nan"))
        except (TypeError, ValueError) as error:
            raise ValueError(f"the Series does not hold numbers ({error}). Convert it first") from None
        zone = None if index.tz is None else str(index.tz)
        return cls(index.as_unit("us").asi8.tobytes(), values.tobytes(), zone)

    def digest(self) -> str:
        return hashlib.sha256(self.times_us + self.values + str(self.zone).encode()).hexdigest()


def members(value: Any) -> tuple[Any, ...]:
    """The members of a key that takes one value or several."""
    return value if isinstance(value, tuple) else (value,)


def one_or_several(values: Iterable[Any]) -> Any:
    """The inverse of `members`, so that a list of one is the same series as its member."""
    several = tuple(values)
    return several if len(several) > 1 else next(iter(several), None)


def is_pandas(value: Any) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


@dataclass(frozen=True, kw_only=True)
class SeriesSource:
    file: Path | tuple[Path, ...] | None = None
    data: SeriesData | None = None  # in place of `file`
    stored: "StoredSeries | None" = None  # continues either, or stands alone
    column: str | int | tuple[str | int, ...] | None = None  # a name in any case, or a position from 1
    where: Where = ()  # here and in `column`, the members of a tuple are summed
    issue_column: str | int | None = None  # the column that says when each forecast was issued
    timezone: str | None = None
    unit: str | None = None
    keep: Literal["positive", "negative"] | None = None  # the sizes of values of this sign; others count as 0
    scale: float = 1.0
    capacity: float | None = None  # in the column's own power unit: MW for a MW or MWh column
    start: datetime | date | None = None
    end: datetime | date | None = None  # a date includes that day; a timestamp is included too
    sheet: str | None = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    stamps: Literal["start", "end"] | None = None  # which end of its interval a time names
    year: int | None = None  # for dates that have none, or in place of their own
    cumulative: bool | None = None  # the values are a running total
    on_change: bool | None = None  # each value holds until the next
    max_gap_hours: float = 3.0  # longer gaps are never filled
    reports_gaps: bool = True  # false if the caller fills and reports gaps itself

    @property
    def label(self) -> str:
        if self.file is None:
            return "a pandas Series" if self.data else "the posted values"
        names = [str(path) for path in self._named_paths]
        rest = f" and {len(names) - _MOST_NAMES} more" if len(names) > _MOST_NAMES else ""
        return ", ".join(names[:_MOST_NAMES]) + rest

    def paths(self) -> list[Path]:
        """Return the files that match now. A * in a name is a wildcard."""
        return list(dict.fromkeys(path for named in self._named_paths for path in _matches(named)))

    def digest(self, hash_file: Callable[[Path], str | None] | None = None) -> str | None:
        """The hash of the content, or None if a file is missing."""
        digests = [self.data.digest()] if self.data else list(map(hash_file or file_sha256, self.paths()))
        digests += [self.stored.digest()] if self.stored else []
        if None in digests:
            return None
        return digests[0] if len(digests) == 1 else hashlib.sha256(str(digests).encode()).hexdigest()

    @property
    def _named_paths(self) -> tuple[Path, ...]:
        return (self.file,) if isinstance(self.file, Path) else self.file or ()


def _matches(path: Path) -> list[Path]:
    pattern = glob.escape(str(path)).replace("[*]", "*")
    found = sorted(map(Path, glob.glob(pattern))) if "*" in str(path) else []  # noqa: PTH207 (it is absolute)
    return found if found and path not in found else [path]


def file_sha256(path: Path) -> str | None:
    """Return the SHA-256 hash of a file, or None if there is no such file."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except PermissionError as error:
        raise InputError(f"{path} cannot be read. Check its permissions.") from error
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
