"""How a config names a series: in a data file, or given in memory."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import (
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    TypeAdapter,
    ValidationInfo,
    model_validator,
)

from derscen.schema.section import Problems, Section, rule
from derscen.schema.times import ClockText, Moment, ZoneName, is_reversed
from derscen.schema.values import NonNegative, Number, Positive, Text, Whole
from derscen.schema.wording import shown
from derscen.series.source import SeriesData, SeriesSource, is_pandas, one_or_several
from derscen.series.store import StoredSeries

PRICE_KEY_ENDINGS = ("_price", ".price", "_cost", ".cost")
_FILE_ONLY_KEYS = ("file", "column", "where", "issue_column", "sheet", "encoding", "decimal", "date_order")


def absolute_file(name: str | Path, base: Path) -> Path:
    """Backslashes separate folders on every system, so that a config can travel."""
    expanded = os.path.expanduser(str(name).replace("\\", "/"))  # noqa: PTH111 (Path raises on `~$a.xlsx`)
    return Path(os.path.realpath(base / expanded))


def _file(value: Any, info: ValidationInfo) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Path | int | float) or not str(value).strip():
        raise ValueError(f"{shown(value)} is not a path. Name one data file")
    if any(character < " " for character in str(value)):
        raise ValueError(
            f"{shown(value)} holds a control character, which a backslash makes inside double quotes. "
            "Use single quotes or forward slashes"
        )
    return str(absolute_file(str(value), (info.context or {}).get("base", Path())))


def _files(value: Any, info: ValidationInfo) -> str | list[str] | None:
    if not isinstance(value, list | tuple):
        return None if value is None else _file(value, info)
    if not value:
        raise ValueError("the list is empty. Name at least one data file")
    return [_file(name, info) for name in value]


def _column(value: Any) -> str | int:
    if isinstance(value, int) and not isinstance(value, bool):
        if value < 1:
            raise ValueError(f"there is no column {value}. Count from 1, or put a name in quotes")
        return int(value)
    return _text(value)


def _summed(read_one: Callable[[Any], Any]) -> BeforeValidator:
    """Accept one value, or a list of those to sum."""

    def read(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return read_one(value)
        several = [read_one(member) for member in value]
        if not several:
            raise ValueError("the list is empty. Name at least one")
        if twice := [member for member in several if several.count(member) > 1]:
            raise ValueError(f"{shown(twice[0])} is listed twice, so it would count twice. List it once")
        return one_or_several(several)

    return BeforeValidator(read)


def _text(value: Any) -> str:
    return TypeAdapter(Text).validate_python(value)


def _amount(value: Any) -> float | str:
    """An amount with a unit stays text, since only the key that holds the series says what it measures."""
    if isinstance(value, str) and re.fullmatch(r"[^,]*\d[^,]*[A-Za-z]", value.strip()):
        return str(value).strip()
    return TypeAdapter(Number).validate_python(value)


def _data(value: Any) -> SeriesData | None:
    return value if value is None or isinstance(value, SeriesData) else SeriesData.of(value)


def _is_file_list(value: Any) -> bool:
    return isinstance(value, list | tuple) and all(isinstance(name, str | Path) for name in value)


def is_series(value: Any) -> bool:
    """Whether a value is a series already, with no need of a mapping to describe it."""
    return isinstance(value, SeriesSpec | SeriesData) or is_pandas(value)


class SeriesSpec(Section):
    file: Annotated[Path | tuple[Path, ...] | None, BeforeValidator(_files)] = Field(
        None,
        description="The data file, or a list of files, relative to the config. A `*` in a name stands for "
        "any text.",
    )
    data: Annotated[
        SeriesData | None,
        PlainValidator(_data),
        PlainSerializer(SeriesData.digest, when_used="json-unless-none"),
    ] = Field(None, description="In Python, a pandas Series that takes the place of the file.")
    posted: bool = Field(
        False,
        description="Whether the values are posted to `derscen serve`. If there is a file too, they "
        "continue it.",
    )
    column: Annotated[str | int | tuple[str | int, ...], _summed(_column)] | None = Field(
        None,
        description="The column of values. Give its name in any case, its first words, its position from "
        "1, or a list of columns to sum. It can be left out if only one column fits.",
    )
    where: dict[Text, Annotated[str | tuple[str, ...], _summed(_text)]] = Field(
        {},
        description="The rows to take from a table of several series, such as `{entity_id: sensor.pv}`. "
        "The series in a list are summed.",
    )
    issue_column: Annotated[str | int, BeforeValidator(_column)] | None = Field(
        None,
        description="The column that says when each forecast was issued, in a file with several forecasts "
        "for each time.",
    )
    published_at: ClockText | None = Field(
        None,
        description='The time on the day before at which a day\'s values are published, such as `"16:00"`. '
        "Without this key or `issue_column`, all values count as known in advance.",
    )
    timezone: ZoneName | None = Field(
        None,
        description="The time zone of times that have no UTC offset, such as `Europe/Berlin` or `UTC+1`. "
        "By default it is the zone that the file states, or else UTC.",
    )
    unit: Text | None = Field(
        None,
        description="The unit of the values, such as `MW` or `GBP/MWh`. By default it is read from the file.",
    )
    keep: Literal["positive", "negative"] | None = Field(
        None,
        description="The sign of the readings to keep, which splits a meter's net flow into imports and "
        "exports. Kept readings become positive, and the others become zero.",
    )
    scale: Number = Field(
        1.0, description="A factor that multiplies every value, such as a tax or an exchange rate."
    )
    add: Annotated[float | str, BeforeValidator(_amount)] = Field(
        0.0,
        description="An amount that is added after `scale`, such as a fee. Give it in kW, currency per kWh "
        "or °C, or with its unit.",
    )
    capacity: Positive | None = Field(
        None,
        description="The capacity of the plant that a wind or solar history was recorded at, in the "
        "column's unit of power. The history is scaled from this to the asset's `capacity_kw`.",
    )
    start: Moment | None = Field(
        None, description="The first date or time to use, on the file's clock unless it has a UTC offset."
    )
    end: Moment | None = Field(
        None,
        description="The last date or time to use. A date includes that whole day, and a time includes the "
        "step that it begins.",
    )
    sheet: Text | None = Field(
        None, description="The sheet of a workbook. It can be left out if only one sheet holds data."
    )
    encoding: Text | None = Field(
        None, description="The text encoding, such as `cp1252`. By default it is detected."
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="The decimal mark. By default it is detected."
    )
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(
        None, description="The order of day, month and year in dates. By default it is detected."
    )
    stamps: Literal["start", "end"] | None = Field(
        None,
        description="Whether each time marks the start or the end of its interval. By default it is the "
        "start, unless the file shows otherwise.",
    )
    year: Whole | None = Field(
        None, ge=1900, le=2200, description="The year in which to place the dates of a typical year."
    )
    cumulative: bool | None = Field(
        None, description="Whether the values are a running total of energy, as on a meter's display."
    )
    on_change: bool | None = Field(
        None,
        description="Whether each value holds until the next row, as in a log that is written on change. "
        "By default this is detected.",
    )
    max_gap_hours: NonNegative = Field(3.0, description="The longest gap that is filled. With 0, none is.")
    _stored: StoredSeries | None = PrivateAttr(None)
    _plant_kw: float | None = PrivateAttr(None)

    @model_validator(mode="before")
    @classmethod
    def _wrap_bare_data(cls, value: Any) -> Any:
        return {"data": value} if isinstance(value, SeriesData) or is_pandas(value) else value

    @property
    def label(self) -> str:
        return self.source().label

    @property
    def stored(self) -> StoredSeries | None:
        return self._stored

    def keep_in(self, stored: StoredSeries) -> None:
        """Say where its posted values are. Only a study knows that, since it has the results folder."""
        self._stored = stored

    @property
    def plant_kw(self) -> float | None:
        return self._plant_kw

    def come_from_plant_of(self, capacity_kw: float) -> None:
        """Output that states no capacity is taken as its asset's own. An option may resize that asset."""
        self._plant_kw = capacity_kw

    def digest(self) -> str | None:
        """The hash of the content of its files or its data. None if a file is missing."""
        return self.source().digest()

    def source(self) -> SeriesSource:
        keys = {key: value for key, value in self if key not in ("published_at", "posted", "add")}
        return SeriesSource(**keys | {"where": tuple(sorted(self.where.items())), "stored": self._stored})

    def __hash__(self) -> int:
        return hash(self.source())

    @rule
    def _has_one_origin(self) -> Problems:
        if self.posted and self.issue_column is not None:
            yield ("posted",), "a posted value has no time of issue. Remove issue_column, or this key"
        elif self.file is None and self.data is None:
            if not self.posted:
                yield ("file",), "missing. Add file: the data file"
            for key in (*_FILE_ONLY_KEYS, "stamps", "year") if self.posted else ():
                if getattr(self, key):
                    yield (key,), "the values are posted, and this key suits only a file. Remove it"
        elif self.data is not None:
            for key in _FILE_ONLY_KEYS:
                if getattr(self, key):
                    yield (
                        (key,),
                        "a pandas Series is given as data, and this key suits only a file. Remove it",
                    )

    @rule
    def _keeps_a_sign_of_readings(self) -> Problems:
        if self.keep and self.posted:
            yield ("keep",), "posted values are not split by sign. Post imports and exports as two series"
        elif self.keep and self.cumulative:
            yield (
                ("keep",),
                "a running total only rises. Remove this key, and read each direction's own total",
            )

    @rule
    def _is_published_one_way(self) -> Problems:
        if self.published_at is not None and self.issue_column is not None:
            yield ("published_at",), "issue_column already says when each value is known. Keep one of them"

    @rule
    def _window_runs_forward(self) -> Problems:
        if self.start and self.end and is_reversed(self.start, self.end, self.timezone or "UTC"):
            yield ("end",), f"{self.end} is before the start, {self.start}. Swap or correct them"


History = Annotated[
    SeriesSpec,
    BeforeValidator(
        lambda value: {"file": value} if isinstance(value, str | Path) or _is_file_list(value) else value
    ),
]
