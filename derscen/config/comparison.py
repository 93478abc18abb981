"""The config section for `compare`."""

from typing import Annotated, Any

from pydantic import AfterValidator, Field

from derscen.config.changes import Changes
from derscen.schema import limits
from derscen.schema.section import Section
from derscen.schema.values import Count, NonNegative, Share, Text


class Option(Section):
    investment: NonNegative = Field(
        0.0, description="What the option costs to buy, in the config's currency. It is paid at once."
    )
    set: Changes = Field(
        {},
        description="The option's changes to the config, by dotted key. A value of `null` removes a key or "
        "an asset.",
    )


def _has_a_rival(options: dict[str, Option]) -> dict[str, Option]:
    if len(options) < 2:
        raise ValueError(
            "there is nothing to compare. Give at least two options. The others are measured against the "
            "first, as in none: {set: {portfolio.storage.battery: null}} and battery: {investment: 5000}"
        )
    return options


class Comparison(Section):
    years: Count = Field(10, le=100, description="The number of years over which savings count, up to 100.")
    discount_rate: Share = Field(0.05, description="The yearly rate at which later savings are discounted.")
    saving_loss_per_year: Share = Field(
        0.0, description="The share by which each year's saving falls short of the one before."
    )
    options: Annotated[dict[Text, Option], AfterValidator(_has_a_rival)] = Field(
        max_length=limits.OPTIONS, description="The options by name. The first is the reference."
    )

    @property
    def cases(self) -> dict[str, dict[str, Any]]:
        """Each option's changes, by its dotted key."""
        return {f"compare.options.{name}": option.set for name, option in self.options.items()}
