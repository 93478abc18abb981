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
        "sddp", description="The controller that `decide` uses."
    )
    control: Literal["known", "follow", "fixed"] = Field(
        "known", description="What a decision knows of its own period, and what a battery then does."
    )
    replan_hours: Positive | None = Field(
        None, description="How often a new window is planned; by default half the horizon, or a day if less."
    )
    fit_days: Count | None = Field(
        None, le=36_500, description="Fit on the latest days; by default on each history's own start and end."
    )
    refit_days: Count = Field(30, le=36_500, description="How often models are fitted and baselines tuned.")
    country: Annotated[str, AfterValidator(_has_holidays)] | None = Field(
        None, description="The country or region whose public holidays are forecast like weekends."
    )
