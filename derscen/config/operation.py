"""The config section for continuous operation."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from derscen.clock import holidays_of
from derscen.schema.section import Section
from derscen.schema.values import Count, Positive
from derscen.schema.wording import shown

KNOWN, FOLLOW, FIXED = "known", "follow", "fixed"


def _has_holidays(country: str) -> str:
    try:
        if re.fullmatch(r"[A-Z]{2,3}(-.+)?", country):
            holidays_of(country, 2025)
            return country
    except NotImplementedError:
        pass
    raise ValueError(
        f"no public holidays are known for {shown(country)}. Give an ISO 3166 code in capitals, such as GB "
        "or DE, or one with a region, such as GB-SCT or US-CA"
    )


class Operation(Section):
    controller: Literal["sddp", "deterministic", "hedged", "rule"] = Field(
        "sddp",
        description="The controller that `decide`, `serve` and `compare` use, and whose saving a report "
        "gives first.",
    )
    control: Literal["known", "follow", "fixed"] = Field(
        "known",
        description="What a battery does during a period. With `follow` it follows the meter, as most "
        "inverters can, and with `fixed` it keeps one power. Both decide from finished periods only. With "
        "`known`, a decision knows its own period's load, which no real controller does.",
    )
    replan_hours: Positive | None = Field(
        None,
        description="The time between new plans. By default it is half the horizon, or a day if that is "
        "less.",
    )
    fit_days: Count | None = Field(
        None,
        le=36_500,
        description="The number of latest days of data that forecasts are fitted on. By default they are "
        "fitted on each history from its `start` to its `end`.",
    )
    refit_days: Count = Field(
        30,
        le=36_500,
        description="The time between refits of the forecasts, at which the baseline controllers are also "
        "tuned again.",
    )
    country: Annotated[str, AfterValidator(_has_holidays)] | None = Field(
        None,
        description="The ISO 3166 code of a country or region, such as `GB` or `US-CA`. Its public "
        "holidays are forecast like weekends, but timetables do not change.",
    )
