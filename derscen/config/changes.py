"""Changes to a config by dotted key, as the sites of a fleet and the options of a comparison give them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, PlainSerializer, ValidationInfo

from derscen.schema.scalars import plain
from derscen.schema.series import absolute_file
from derscen.schema.values import Text
from derscen.series.source import SeriesData, is_pandas

SERIES_KEYS = ("history", "forecast")  # these keys accept a plain path
_FILE_KEYS = ("file", "sites", *SERIES_KEYS)


def with_absolute_files(value: Any, key: str, base: Path) -> Any:
    if isinstance(value, Mapping):
        return {name: with_absolute_files(item, str(name), base) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [with_absolute_files(item, key, base) for item in value]
    is_file = key.rpartition(".")[2] in _FILE_KEYS and isinstance(value, str | Path)
    if is_file and str(value).strip() and min(str(value)) >= " ":  # the schema explains the others
        return str(absolute_file(value, base))
    return value


def _settled(changes: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
    """Make the changes independent of the working folder, and of later edits to a pandas Series."""
    return _frozen(with_absolute_files(changes, "", (info.context or {}).get("base", Path())))


def _frozen(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _frozen(item) for key, item in value.items()}
    return SeriesData.of(value) if is_pandas(value) else value


def _stored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _stored(item) for key, item in value.items()}
    return value.digest() if isinstance(value, SeriesData) else plain(value)


Changes = Annotated[dict[Text, Any], AfterValidator(_settled), PlainSerializer(_stored, when_used="json")]
