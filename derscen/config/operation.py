"""The config section for continuous operation."""

from typing import Literal

from pydantic import Field

from derscen.schema.section import Section
from derscen.schema.values import Count, Positive


class Operation(Section):
    controller: Literal["sddp", "deterministic", "hedged", "rule"] = Field(
        "sddp", description="The controller that `decide` uses."
    )
    replan_hours: Positive | None = Field(
        None, description="How often a new window is planned; by default half the horizon, or a day if less."
    )
    fit_days: Count | None = Field(
        None, le=36_500, description="Fit on the latest days; by default on each history's own start and end."
    )
    refit_days: Count = Field(30, le=36_500, description="How often models are fitted and baselines tuned.")
