"""Profiles are values that may change from period to period."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationInfo, WrapValidator

from derscen.arrays import Floats
from derscen.schema.series import SeriesSpec, is_series
from derscen.schema.timetable import Timetable
from derscen.schema.values import NonNegative, Number, Positive

ABSOLUTE_ZERO_C = -273.15
Temperature = Annotated[Number, Field(gt=ABSOLUTE_ZERO_C)]


def _by_shape(number: Any) -> WrapValidator:
    """Pick the form of a profile first, so that a fault is reported once and not once for each form."""
    one, many = TypeAdapter(number), TypeAdapter(tuple[number, ...])
    rows = TypeAdapter(dict[str, tuple[dict[str, number], ...]])  # so that a fault has its timetable's path

    def choose(value: Any, _validate: Any, info: ValidationInfo) -> Any:
        if isinstance(value, Timetable) or (isinstance(value, Mapping) and "timetable" in value):
            timetable = Timetable.model_validate(value)
            rows.validate_python(
                {"timetable": [{"value": entry.value} for entry in vars(timetable).get("timetable", ())]}
            )
            return timetable
        if isinstance(value, Mapping) or is_series(value):
            return SeriesSpec.model_validate(value, context=info.context)
        return (many if isinstance(value, list | tuple) else one).validate_python(value)

    return WrapValidator(choose)


Profile = float | tuple[float, ...] | SeriesSpec | Timetable
ProfileValues = Mapping[SeriesSpec, Floats]  # each profile that is a series, by period
PowerProfile = Annotated[Profile, _by_shape(NonNegative)]
EnergyProfile = Annotated[Profile, _by_shape(NonNegative)]
PriceProfile = Annotated[Profile, _by_shape(Number)]
NumberProfile = Annotated[Profile, _by_shape(Number)]
PositiveProfile = Annotated[Profile, _by_shape(Positive)]
TemperatureProfile = Annotated[Profile, _by_shape(Temperature)]


def constants_of(profile: Profile | None) -> tuple[float, ...]:
    """The values that a profile states in the config itself. A series states none."""
    if isinstance(profile, Timetable):
        return tuple(entry.value for entry in profile.timetable)
    return (profile,) if isinstance(profile, float) else profile if isinstance(profile, tuple) else ()
