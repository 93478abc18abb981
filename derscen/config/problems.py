"""Validates a config, and reports every problem with its cause and its fix."""

from copy import deepcopy
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from derscen.config.keys import Schema, value_at
from derscen.config.study import Config
from derscen.schema import limits
from derscen.schema.section import FAULTY, KeyPath, Problem
from derscen.schema.units import DEFAULT_CURRENCY
from derscen.schema.wording import closest, shown

_SCHEMA = Schema(Config)
_NOT_A_MAPPING = "{value} is not a mapping. Write `key: value` pairs, indented under it or in braces"
_NOT_A_FLAG = "{value} is not true or false. Write one of them"
_MESSAGES = {
    "greater_than": "{value} is too small. Use more than {gt}",
    "greater_than_equal": "{value} is too small. Use at least {ge}",
    "less_than": "{value} is too large. Use less than {lt}",
    "less_than_equal": "{value} is over the limit. Use at most {le}",
    "too_short": "the list is empty. Give at least one value",
    "too_long": "there are more entries than the limit. Use at most {max_length}",
    "literal_error": "{value} is not a choice. Use {expected}",
    "tuple_type": "{value} is not a list. Write the values in brackets, such as [1, 2]",
    "dict_type": "{value} is not a mapping of names. Write `name: ...` for each entry, without dashes",
    "model_type": _NOT_A_MAPPING,
    "bool_type": _NOT_A_FLAG,
    "bool_parsing": _NOT_A_FLAG,
}


def validate(data: dict[str, Any], base: Path) -> Config | list[Problem]:
    """Return the config, or a list of its problems.

    Validation is repeated with the faulty values set aside, so that the remaining rules can run.
    """
    data = deepcopy(data)
    context = {"base": base, "currency": str(data.get("currency") or DEFAULT_CURRENCY)}
    problems: list[Problem] = []
    set_aside: set[KeyPath] = set()
    while True:
        try:
            config = Config.model_validate(data, context=context)
        except ValidationError as failure:
            errors = _without_echoes(failure.errors(include_url=False))
        else:
            return problems or config
        fresh = [error for error in errors if _holder(data, error["loc"]) not in set_aside]
        meant = _keys_meant(fresh[: limits.PROBLEMS], data)
        reported = [error for error in fresh if error["loc"] not in meant]
        problems += [(_path(error), _explain(error, data)) for error in reported[: limits.PROBLEMS]]
        if len(problems) >= limits.PROBLEMS:
            return [*problems[: limits.PROBLEMS], ((), "there may be more problems. Fix these first")]
        if not _set_aside(data, meant | {_holder(data, error["loc"]) for error in errors}, set_aside):
            return problems


def _without_echoes(errors: list[ErrorDetails]) -> list[ErrorDetails]:
    """Drop the extra "too short" error that Pydantic gives when every item of a list is invalid."""
    return [error for error in errors if error["type"] != "too_short" or not error["input"]]


def _keys_meant(errors: list[ErrorDetails], data: Any) -> set[KeyPath]:
    """Find the missing keys that unknown keys are probably misspellings of, so as not to report both."""
    meant: set[KeyPath] = set()
    for error in errors:
        if error["type"] == "extra_forbidden":
            parent, key = error["loc"][:-1], str(error["loc"][-1])
            match = closest(key, _SCHEMA.at(*parent).keys)
            if match and match not in value_at(data, parent):
                meant.add((*parent, match))
    return meant


def _holder(data: Any, path: KeyPath) -> KeyPath:
    """Return the longest prefix of a path that passes only through mappings."""
    for depth, key in enumerate(path):
        if not isinstance(data, dict):
            return path[:depth]
        data = data.get(key)
    return path


def _set_aside(data: Any, paths: set[KeyPath], set_aside: set[KeyPath]) -> bool:
    """Mark each value as faulty, or remove it if it was marked already. Return whether anything changed."""
    changed = False
    for path in sorted(paths, key=len, reverse=True):
        parent = value_at(data, path[:-1])
        if path not in set_aside:
            parent[path[-1]] = FAULTY
            set_aside.add(path)
            changed = True
        elif path[-1] in parent:
            del parent[path[-1]]
            changed = True
    return changed


def _path(error: ErrorDetails) -> KeyPath:
    return tuple(part for part in error["loc"] if part != "[key]")


def _explain(error: ErrorDetails, data: Any) -> str:
    path, context = _path(error), error.get("ctx", {})
    if error["type"] == "value_error":
        message = str(context["error"])
    elif error["type"] == "extra_forbidden":
        message = f"unknown key. {_SCHEMA.fix_for_unknown(path)}"
    elif error["type"] == "missing":
        message = _explain_missing(path, data)
    elif error["type"] in _MESSAGES:
        bounds = {key: f"{bound:,g}" if isinstance(bound, float) else bound for key, bound in context.items()}
        message = _MESSAGES[error["type"]].format(value=shown(error["input"]), **bounds)
    else:
        message = f"{shown(error['input'])} does not fit. {error['msg']}"
    return "".join(f"item {part + 1}: " for part in path if isinstance(part, int)) + message


def _explain_missing(path: KeyPath, data: Any) -> str:
    key = str(path[-1])
    sections = _SCHEMA.at(*path[:-1]).sections
    meaning = next(one.model_fields[key].description for one in sections if key in one.model_fields)
    meaning = (
        (meaning or "its value").split(". ")[0].removesuffix(".")
    )  # an own kind may not describe its keys
    return f"missing. Add {key}: {meaning[0].lower()}{meaning[1:]}{_similar_name(path, data)}"


def _similar_name(path: KeyPath, data: Any) -> str:
    """Suggest an existing asset's name.

    A misspelt name in `--set` creates a new asset with only one key, which then lacks the others.
    """
    if len(path) < 3 or not _SCHEMA.at(*path[:-2]).takes_names:
        return ""
    assets, name = value_at(data, path[:-2]), str(path[-2])
    match = closest(name, sorted(assets.keys() - {name})) if len(assets[name]) == 1 else None
    return f". Did you mean {match}?" if match else ""
