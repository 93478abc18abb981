"""Resolves the dotted keys of `--set` and `sweep` against the config's schema."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from types import UnionType
from typing import Annotated, Any, Union, get_args, get_origin

from derscen.schema.section import KeyPath, Section, dotted, is_section
from derscen.schema.wording import closest, shown, suggest

ANY_NAME = "<name>"
_MOST_HOMES = 3


class Schema:
    """The keys allowed at one place in a config, for any of the types that the value there can have."""

    def __init__(self, *annotations: Any) -> None:
        self._forms = [form for annotation in annotations for form in _forms(annotation)]

    @property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for section in self.sections for key in section.known_fields()))

    @property
    def sections(self) -> list[type[Section]]:
        return [form for form in self._forms if is_section(form)]

    @property
    def takes_names(self) -> bool:
        return any(get_origin(form) is dict for form in self._forms)

    def at(self, *path: str | int) -> "Schema":
        if not path:
            return self
        key = path[0]
        if isinstance(key, int):
            return Schema(*(get_args(form)[0] for form in self._forms if get_origin(form) is tuple)).at(
                *path[1:]
            )
        fields = [known[key] for section in self.sections if key in (known := section.known_fields(key))]
        named = [get_args(form)[1] for form in self._forms if get_origin(form) is dict]
        return Schema(*named, *(field.annotation for field in fields)).at(*path[1:])

    def paths(self) -> Iterator[KeyPath]:
        """Yield every key path in the schema, with `ANY_NAME` where the user chooses the name."""
        for key in [ANY_NAME] if self.takes_names else self.keys:
            yield (key,)
            yield from ((key, *rest) for rest in self.at(key).paths())

    def split(self, key: str, config: Any) -> KeyPath:
        """Split a dotted key into a path in `config`, which is a section or a mapping.

        Names may contain dots.
        """
        path: KeyPath = ()
        parts = key.split(".")
        while parts:
            here = self.at(*path)
            length = here._name_length(parts, config) if here.takes_names else 1
            step, parts = ".".join(parts[:length]), parts[length:]
            if not here.takes_names and not any(step in each.known_fields(step) for each in here.sections):
                raise ValueError(f"{shown(step)} is an unknown key. {self.fix_for_unknown((*path, step))}")
            path += (step,)
            config = child(config, step)
        return path

    def fix_for_unknown(self, path: KeyPath) -> str:
        parent, key = path[:-1], str(path[-1])
        keys = self.at(*parent).keys
        if not keys:
            return f"{dotted(parent)} has no keys under it, so give its whole value"
        if key in keys:
            return "It belongs to another kind of model: change kind, or remove the key"
        if ":" in key:
            return "Put a space after the colon"
        homes = [dotted(known[:-1]) or "the top level" for known in self._all_paths if known[-1] == key]
        if homes and not closest(key, keys):
            return f"Move it under {' or '.join(homes[:_MOST_HOMES])}"
        if parent == ("portfolio",) and not closest(key, keys):
            return f"If it is a kind of your own, register or install that first. {suggest(key, keys)}"
        return suggest(key, keys)

    @cached_property
    def _all_paths(self) -> list[KeyPath]:
        return list(self.paths())

    def _name_length(self, parts: list[str], existing: Any) -> int:
        keys = self.at(ANY_NAME).keys
        if not (keys or self.at(ANY_NAME).takes_names):
            return len(parts)
        for length in range(len(parts), 0, -1):
            if isinstance(existing, Mapping) and ".".join(parts[:length]) in existing:
                return length
        return next((length for length in range(1, len(parts)) if parts[length] in keys), len(parts))


def child(parent: Any, key: str | int) -> Any:
    if isinstance(parent, Section):
        return getattr(parent, str(key), None)
    if isinstance(parent, list | tuple) and isinstance(key, int):
        return parent[key]
    return parent.get(key) if isinstance(parent, Mapping) else None


def value_at(config: Any, path: KeyPath) -> Any:
    for key in path:
        config = child(config, key)
    return config


def require_names(schema: Schema, config: Any, path: KeyPath) -> None:
    """Refuse a path that passes through an asset or a tree that `config` lacks."""
    for depth, name in enumerate(path):
        parent = path[:depth]
        existing = value_at(config, parent)
        names = list(existing) if isinstance(existing, Mapping) else []
        if schema.at(*parent).takes_names and name not in names:
            fix = suggest(name, names) if names else "Add it to the config first"
            raise ValueError(f"{dotted(parent)} has no {shown(name)}. {fix}")


def _forms(annotation: Any) -> Iterator[Any]:
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from _forms(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for option in get_args(annotation):
            yield from _forms(option)
    else:
        yield annotation
