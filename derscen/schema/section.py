"""The base of every config class, and the rules that relate its keys to each other.

Pydantic skips a model's own checks as soon as one field fails. To report everything at once, the loader
puts `FAULTY` in place of each value it has reported and validates again. A rule that reads such a value
is skipped, and all the others run.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import TYPE_CHECKING, Any, Self, TypeVar, get_origin

from pydantic import (
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo
from pydantic_core import InitErrorDetails

from derscen.schema.units import converted, has_unit

KeyPath = tuple[str | int, ...]
Problem = tuple[KeyPath, str]
Problems = Iterator[Problem]
Rule = TypeVar("Rule", bound=Callable[[Any], Problems])

FAULTY: Any = object()
_AMOUNT_KEYS = {"timetable", "value"}  # values under these keys take the unit of the parent key


class AlreadyReported(Exception):
    """A rule read a value whose fault has been reported."""


def rule(method: Rule) -> Rule:
    """Mark a method that yields the problems of its section, each with the key to blame."""
    vars(method)["is_rule"] = True
    return method


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    @classmethod
    def known_fields(cls, wanted: object = None) -> Mapping[str, FieldInfo]:
        """Return the keys that this section accepts.

        An extensible section also searches its plug-ins for `wanted`.
        """
        return cls.model_fields

    @model_validator(mode="before")
    @classmethod
    def _spread_fault(cls, data: Any) -> Any:
        return dict.fromkeys(cls.model_fields, FAULTY) if data is FAULTY else data

    @field_validator("*", mode="wrap")
    @classmethod
    def _read_field(cls, value: Any, validate: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Any:
        if value is FAULTY:
            return FAULTY
        if value is None and _is_mapping(cls.model_fields[str(info.field_name)].annotation):
            value = {}  # a heading with nothing under it
        if has_unit(key := str(info.field_name)):
            value = _in_unit_of(key, value, (info.context or {}).get("currency"))
        return validate(value)

    @model_validator(mode="after")
    def _apply_rules(self) -> Self:
        for key in [key for key, value in vars(self).items() if value is FAULTY]:
            del vars(self)[key]
        problems: list[Problem] = []
        for check in _rules_of(type(self)):
            with suppress(AlreadyReported):
                problems.extend(check(self))
        if problems:
            raise as_validation_error(problems)
        return self

    if not TYPE_CHECKING:  # type checkers would take this to allow any attribute

        def __getattr__(self, name: str) -> Any:
            if name in type(self).model_fields:
                raise AlreadyReported(name)
            return super().__getattr__(name)


def walk(value: Any, path: KeyPath = ()) -> Iterator[tuple[KeyPath, Any]]:
    """Yield every section and value at or under `value`, with its path."""
    yield path, value
    children = {**vars(value), **(value.model_extra or {})} if isinstance(value, Section) else value
    if isinstance(children, Mapping):
        for key, child in children.items():
            yield from walk(child, (*path, key))


def dotted(path: KeyPath) -> str:
    return ".".join(part for part in path if isinstance(part, str))


def as_validation_error(problems: Iterable[Problem]) -> ValidationError:
    details = [
        InitErrorDetails(type="value_error", loc=path, input=None, ctx={"error": ValueError(message)})
        for path, message in problems
    ]
    return ValidationError.from_exception_data("config", details)


def is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Section)


def _in_unit_of(key: str, value: Any, currency: str | None) -> Any:
    """Convert a field's amounts to numbers in its key's unit, including those in lists and timetables."""
    problems: list[Problem] = []

    def convert(part: Any, path: KeyPath) -> Any:
        if isinstance(part, list | tuple):
            return [convert(item, (*path, index)) for index, item in enumerate(part)]
        if isinstance(part, dict):
            return part | {name: convert(part[name], (*path, name)) for name in part.keys() & _AMOUNT_KEYS}
        try:
            return converted(part, key, currency)
        except ValueError as error:
            problems.append((path, str(error)))

    value = convert(value, ())
    if problems:
        raise as_validation_error(problems)
    return value


def _is_mapping(annotation: Any) -> bool:
    return get_origin(annotation) is dict or is_section(annotation)


@cache
def _rules_of(section: type) -> list[Callable[[Any], Problems]]:
    members = (member for base in reversed(section.__mro__) for member in vars(base).values())
    return [member for member in members if isinstance(member, FunctionType) and "is_rule" in vars(member)]
