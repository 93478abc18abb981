"""The types of single config values. Each accepts unambiguous spellings, and explains what it refuses."""

import math
from collections.abc import Mapping
from decimal import Decimal
from types import GenericAlias
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationInfo, WrapValidator

from derscen.schema import limits
from derscen.schema.scalars import read_number
from derscen.schema.section import FAULTY, Section, as_validation_error
from derscen.schema.units import finite_number
from derscen.schema.wording import shown, suggest


def _number(value: Any) -> float:
    number = finite_number(value)
    if abs(number) > limits.MAGNITUDE:
        raise ValueError(f"{shown(value)} is too large to solve with. Keep within {limits.MAGNITUDE:g}")
    return float(number)


def _whole_number(value: Any) -> int:
    number = finite_number(value)
    if number != int(number):
        raise ValueError(f"{shown(value)} is not a whole number. Round it")
    return int(number)


def _share(value: Any) -> float:
    percent = read_number(value[:-1]) if isinstance(value, str) and value.endswith("%") else None
    share = _number(value) if percent is None else float(Decimal(str(percent)) / 100)
    if not 0 <= share <= 1:
        raise ValueError(f"{shown(value)} is not a share. Write it between 0 and 1, such as 0.15, or as 15%")
    return share


def _text(value: Any) -> str:
    if value is None or isinstance(value, Mapping | list | tuple):
        raise ValueError(f"{shown(value)} is not text. Write a word, or any text in quotes")
    text = shown(value) if isinstance(value, bool) else str(value)
    if not text.strip():
        raise ValueError("the text is empty. Write at least one character")
    if "\0" in text:
        raise ValueError(f"{shown(text)} holds a NUL character. Remove it")
    return text


def _split_counts(value: Any) -> Any:
    """Split items such as `1,2`. In a list of whole numbers, the comma cannot be a decimal mark."""
    if not isinstance(value, list):
        return value
    return [part for item in value for part in (item.split(",") if isinstance(item, str) else [item])]


def _sum_to_one(chances: tuple[float, ...]) -> tuple[float, ...]:
    total = math.fsum(chances)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"the probabilities sum to {total:.8g}. Make them sum to 1")
    # Samplers need a sum closer to 1 than typed probabilities give.
    return chances if abs(total - 1) < 1e-12 else tuple(chance / total for chance in chances)


def one_or_several(section: type[Section], most: int) -> WrapValidator:
    """Validate a section or a list of them, so that a fault is reported once and not once for each form."""

    def choose(value: Any, _validate: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, list | tuple):
            return None if value is None else section.model_validate(value, context=info.context)
        several: Any = Annotated[GenericAlias(tuple, (section, ...)), Field(min_length=1, max_length=most)]
        return TypeAdapter(several).validate_python(value, context=info.context)

    return WrapValidator(choose)


def by_kind(sections: Mapping[str, type[Section]], default: str | None = None) -> WrapValidator:
    """Validate a mapping as the section that its `kind` names."""

    def choose(value: Any, _validate: Any, info: ValidationInfo) -> Any:
        if isinstance(value, tuple(sections.values())) or (value is None and default is None):
            return value
        data = {} if value is None else value
        if not isinstance(data, Mapping):
            kind = data if isinstance(data, str) and data in sections else next(iter(sections))
            raise ValueError(f"{shown(value)} is not a mapping. Write {{kind: {kind}, ...}}")
        kind = data.get("kind", default)
        if kind is FAULTY:
            return FAULTY
        if not isinstance(kind, str) or kind not in sections:
            cause = "missing" if kind is None else f"{shown(kind)} is not a kind of this model"
            raise as_validation_error([(("kind",), f"{cause}. {suggest(kind, sections)}")])
        return sections[kind].model_validate(data, context=info.context)

    return WrapValidator(choose)


Number = Annotated[float, BeforeValidator(_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(_number)]
Positive = Annotated[float, Field(gt=0), BeforeValidator(_number)]
Share = Annotated[float, BeforeValidator(_share)]
PositiveShare = Annotated[float, Field(gt=0), BeforeValidator(_share)]
Whole = Annotated[int, Field(ge=0, lt=2**63), BeforeValidator(_whole_number)]
Count = Annotated[int, Field(ge=1, lt=2**63), BeforeValidator(_whole_number)]
PathCount = Annotated[int, Field(ge=2, le=limits.PATHS), BeforeValidator(_whole_number)]
Wholes = Annotated[tuple[Whole, ...], BeforeValidator(_split_counts)]
Counts = Annotated[tuple[Count, ...], BeforeValidator(_split_counts)]
Text = Annotated[str, BeforeValidator(_text)]
Probabilities = Annotated[tuple[Share, ...], AfterValidator(_sum_to_one)]
