"""The config sections for training, scenario trees, validation and backtests."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from derscen.schema import limits
from derscen.schema.section import Problems, Section, rule
from derscen.schema.times import Moment
from derscen.schema.values import Count, Counts, PathCount, Positive, PositiveShare, Share


class Risk(Section):
    cvar_weight: Share = Field(0.0, description="The weight of the worst outcomes against the mean.")
    cvar_tail: PositiveShare = Field(0.05, description="The share of outcomes that count as the worst.")


class Sddp(Section):
    solver: Literal["auto", "cuts"] = Field(
        "auto",
        description="With `operation`, `cuts` keeps a site with one battery from being solved outright.",
    )
    max_iterations: Count = Field(500, description="Training stops after this many iterations.")
    time_limit_seconds: Positive | None = Field(None, description="Training stops after this long.")
    stop: Literal["stall", "paper", "limit"] = Field("stall", description="The rule that ends training.")
    tolerance: PositiveShare | None = Field(
        None, description="The relative gap for the `stall` rule; by default chosen from the problem."
    )
    forward_paths: Count | None = Field(
        None, le=limits.PATHS, description="Paths in each iteration; by default chosen from the problem."
    )
    lanes: Count | None = Field(
        None,
        le=limits.LANES,
        description="The parts that one training is split into, each for one worker; by default one.",
    )
    cut_selection: Literal["level1", "none"] = Field("level1", description="Which cuts stay in the LPs.")
    reuse_bases: bool = Field(True, description="Whether the compiled simplex is tried before HiGHS.")
    simulation_paths: PathCount = Field(2000, description="Paths for each start in the final simulation.")
    risk: Risk = Field(default_factory=Risk, description="The nested measure of risk.")

    @property
    def is_default(self) -> bool:
        """Whether every key that training reads has its default value."""
        study_only = {"simulation_paths"}
        return self.model_dump(exclude=study_only) == Sddp().model_dump(exclude=study_only)

    @rule
    def _stopping_rule_suits_risk(self) -> Problems:
        if self.stop == "paper" and self.risk.cvar_weight > 0:
            yield (
                ("stop",),
                "the paper's rule compares the bound with a mean cost, which a risk-averse bound does not "
                "approach. Use stall or limit, or set risk.cvar_weight to 0",
            )


class Validation(Section):
    paths: PathCount = Field(1000, description="Out-of-sample paths for each start.")


Method = Literal["sddp", "deterministic", "hedged", "rule", "passive", "hindsight"]


class Backtest(Section):
    start: Moment = Field(description="The first date or time to replay.")
    end: Moment = Field(description="The last date or time to replay; a date includes that day.")
    methods: tuple[Method, ...] | None = Field(
        None, description="The methods to replay; by default all. `passive` always runs."
    )

    def runs(self, method: str) -> bool:
        return self.methods is None or method in (*self.methods, "passive")


def _tree_shape(nodes: tuple[int, ...]) -> tuple[int, ...]:
    if nodes and nodes[0] != 1:
        raise ValueError(f"period 1 has {nodes[0]} nodes, but it is known. Begin the list with 1")
    for period, (before, after) in enumerate(pairwise(nodes), start=2):
        if after < before:
            raise ValueError(
                f"the tree shrinks from {before} to {after} in period {period}. "
                "Give each period at least as many nodes as the one before"
            )
    if sum(nodes) > limits.TREE_NODES:
        raise ValueError(f"{sum(nodes):,} nodes are over the limit of {limits.TREE_NODES:,}. Use fewer")
    return nodes


TreeShape = Annotated[Counts, AfterValidator(_tree_shape)]
