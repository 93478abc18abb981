"""A config before validation: its data, the changes made to it, and where each value came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from derscen.config.changes import SERIES_KEYS, with_absolute_files
from derscen.config.keys import Schema, require_names
from derscen.config.problems import validate
from derscen.config.study import Config
from derscen.errors import InputError
from derscen.schema import limits
from derscen.schema.section import KeyPath, Section, dotted
from derscen.schema.series import SeriesSpec
from derscen.series.source import SeriesData, is_pandas

_ORIGINS = {"file": "data", "data": "file"}  # a series has one of these; setting one removes the other


@dataclass
class Draft:
    data: dict[str, Any]
    label: str  # names the source of every value that was not overridden
    lines: Mapping[KeyPath, int] = field(default_factory=dict)
    _changed_by: dict[KeyPath, str] = field(default_factory=dict)
    _problems: list[tuple[int, str]] = field(default_factory=list)

    def report(self, origin: str, message: str, line: int = 0) -> None:
        self._problems.append((line, f"{origin}:{line}: {message}" if line else f"{origin}: {message}"))

    def set_key(self, key: str, value: Any, origin: str, base: Path, *, may_be_absent: bool = False) -> None:
        """Set a dotted key, or remove it with None. Files in `value` are relative to `base`."""
        schema = Schema(Config)
        try:
            path = schema.split(key, self.data)
            if value is None and not may_be_absent:
                require_names(schema, self.data, path)
        except ValueError as error:
            self.report(origin, f"{key}: {error}")
        else:
            self.set_path(path, with_absolute_files(as_data(value), key, base), origin)

    def set_path(self, path: KeyPath, value: Any, origin: str) -> None:
        parent: Any = self.data
        for depth, key in enumerate(path[:-1], start=1):
            if key in SERIES_KEYS and isinstance(parent.get(key), str | Path | list):
                parent[key] = {"file": parent[key]}
            elif isinstance(parent.get(key), SeriesData) or is_pandas(parent.get(key)):
                parent[key] = {"data": parent[key]}
            if not isinstance(parent.get(key), dict):
                if value is None:
                    return
                parent[key] = {}
                self._changed_by[path[:depth]] = origin
            parent = parent[key]
        if value is None:
            parent.pop(path[-1], None)
        else:
            parent[path[-1]] = value
            if path[-1] in _ORIGINS and SeriesSpec in Schema(Config).at(*path[:-1]).sections:
                parent.pop(_ORIGINS[path[-1]], None)
        self._changed_by[path] = origin

    def finish(self, base: Path) -> Config:
        """Return the validated config, or raise one error that lists every problem in line order."""
        outcome = validate(self.data, base)
        if isinstance(outcome, list):
            for path, message in outcome:
                origin, line = self._locate(path)
                self.report(origin, f"{dotted(path)}: {message}" if path else message, line)
        elif not self._problems:
            return outcome
        raise InputError(*(problem for _, problem in sorted(self._problems, key=lambda entry: entry[0])))

    def _locate(self, path: KeyPath) -> tuple[str, int]:
        """Return the source and line of a key. A missing key is reported at the nearest enclosing section."""
        enclosing = [path[:depth] for depth in range(len(path), -1, -1)]
        for place in enclosing:
            if place in self._changed_by:
                return self._changed_by[place], 0
        return self.label, next((self.lines[place] for place in enclosing if place in self.lines), 0)


def as_data(value: Any, depth: int = 0, *, keeps_given: bool = False) -> Any:
    """Copy a value into plain dicts and lists, as a file would give it. Default values are left out.

    With `keeps_given`, those that were written out stay, since some keys mean more for being given.
    """
    if depth > limits.NESTING:
        raise InputError(
            f"The config's nesting is over the limit of {limits.NESTING} levels. Check for a loop."
        )
    if isinstance(value, Section):
        fields = value.known_fields()
        value = {
            fields[key].alias or key: item
            for key, item in value
            if item != fields[key].get_default(call_default_factory=True)
            or (keeps_given and key in value.model_fields_set)
        }
    elif hasattr(value, "tolist") and not is_pandas(value):  # NumPy's arrays and numbers
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_data(item, depth + 1, keeps_given=keeps_given) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_data(item, depth + 1, keeps_given=keeps_given) for item in value]
    return value
