"""Series in data files, and profiles: values that may change from period to period."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, WrapValidator

from derscen.config.section import Problems, Section, rule
from derscen.config.times import Moment, ZoneName, is_reversed
from derscen.config.values import NonNegative, Number, Positive, Text
from derscen.config.wording import shown
from derscen.series.source import SeriesSource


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


def _column(value: Any) -> str | int:
    if isinstance(value, int) and not isinstance(value, bool):
        if value < 1:
            raise ValueError(f"there is no column {value}. Count from 1, or put a name in quotes")
        return int(value)
    return TypeAdapter(Text).validate_python(value)


class SeriesSpec(Section):
    file: Annotated[Path, BeforeValidator(_file)] = Field(description="The data file.")
    column: Annotated[str | int, BeforeValidator(_column)] | None = Field(
        None, description="The column of values: a name in any case, or a position counted from 1."
    )
    timezone: ZoneName | None = Field(None, description="The zone of times that carry no offset.")
    unit: Text | None = Field(None, description="The unit of the values, such as MW or GBP/MWh.")
    scale: Number = Field(1.0, description="A factor on every value.")
    capacity: Positive | None = Field(None, description="The source's capacity, in the column's power unit.")
    start: Moment | None = Field(None, description="The first date or time to use.")
    end: Moment | None = Field(None, description="The last date or time to use; a date includes that day.")
    sheet: Text | None = Field(None, description="The sheet of a workbook.")
    encoding: Text | None = Field(None, description="The text encoding, such as cp1252.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    date_order: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="How dates are ordered.")
    stamps: Literal["start", "end"] | None = Field(None, description="The end of its interval a time names.")
    max_gap_hours: NonNegative = Field(3.0, description="Longer gaps are never filled.")

    def source(self) -> SeriesSource:
        return SeriesSource(**dict(self))

    @rule
    def _window_runs_forward(self) -> Problems:
        if self.start and self.end and is_reversed(self.start, self.end, self.timezone or "UTC"):
            yield ("end",), f"{self.end} is before the start, {self.start}. Swap or correct them"


def _by_shape(number: Any) -> WrapValidator:
    """Pick the form of a profile first, so that a fault is reported once and not once for each form."""
    one, many = TypeAdapter(number), TypeAdapter(tuple[number, ...])

    def choose(value: Any, _validate: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Mapping | SeriesSpec):
            return SeriesSpec.model_validate(value, context=info.context)
        return (many if isinstance(value, list | tuple) else one).validate_python(value)

    return WrapValidator(choose)


Profile = float | tuple[float, ...] | SeriesSpec
PowerProfile = Annotated[Profile, _by_shape(NonNegative)]
PriceProfile = Annotated[Profile, _by_shape(Number)]
History = Annotated[
    SeriesSpec, BeforeValidator(lambda value: {"file": value} if isinstance(value, str | Path) else value)
]
