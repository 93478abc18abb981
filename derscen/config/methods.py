"""The config sections for training, scenario trees, validation and backtests."""

from itertools import pairwise
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from derscen.schema import limits
from derscen.schema.section import Problems, Section, rule
from derscen.schema.times import Moment
from derscen.schema.values import Count, Counts, PathCount, Positive, PositiveShare, Share


class Risk(Section):
    cvar_weight: Share = Field(
        0.0,
        description="The weight of the worst outcomes in each period's future cost. The rest of the weight "
        "is on the mean.",
    )
    cvar_tail: PositiveShare = Field(0.05, description="The share of outcomes that count as the worst.")


class Sddp(Section):
    solver: Literal["auto", "cuts"] = Field(
        "auto",
        description="How a site with one battery is solved in continuous operation. With `auto` it is "
        "solved by dynamic programming on a grid, unless another key of this section is changed. With "
        "`cuts` it is always solved by cuts.",
    )
    max_iterations: Count = Field(500, description="Training stops after this many iterations.")
    time_limit_seconds: Positive | None = Field(None, description="Training stops after this time.")
    stop: Literal["stall", "paper", "limit"] = Field(
        "stall",
        description="The stopping rule. With `stall`, training ends when the bound has stalled and the gap "
        "is within `tolerance`. `paper` is the paper's test, which cannot be used with risk aversion. With "
        "`limit`, only the two limits end it.",
    )
    tolerance: PositiveShare | None = Field(
        None,
        description="The relative optimality gap that `stall` accepts. On a fixed horizon, the default is "
        "0.0005 up to a million scenarios, and otherwise 0.01. With `operation`, it is a share of the "
        "saving from flexibility, by default 0.005 for one state variable and 0.01 for several.",
    )
    forward_paths: Count | None = Field(
        None,
        le=limits.PATHS,
        description="The number of forward paths in each iteration. By default it is chosen from the "
        "problem's size.",
    )
    lanes: Count | None = Field(
        None,
        le=limits.LANES,
        description="The number of parts that one training is split into, so that as many workers can "
        "share it. The default of one is the fastest for short trainings.",
    )
    cut_selection: Literal["level1", "none"] = Field(
        "level1",
        description="Which cuts stay in the linear programs. With `level1`, they are those that are highest "
        "at some visited state. With `none`, all cuts stay.",
    )
    reuse_bases: bool = Field(
        True,
        description="Whether subproblems are solved by the compiled simplex. If not, HiGHS solves them all.",
    )
    simulation_paths: PathCount = Field(
        2000, description="The number of paths for each start in the final simulation of the policy."
    )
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
    paths: PathCount = Field(1000, description="The number of out-of-sample paths for each start.")


Method = Literal["sddp", "deterministic", "hedged", "rule", "passive", "hindsight"]


class Backtest(Section):
    start: Moment = Field(description="The first date or time to replay.")
    end: Moment = Field(description="The last date or time to replay. A date includes that whole day.")
    methods: tuple[Method, ...] | None = Field(
        None,
        description="The controllers to replay, such as `[sddp, hindsight]`. By default all are. `passive` "
        "and your own controllers always run.",
    )

    def runs(self, method: str) -> bool:
        return self.methods is None or method in (*self.methods, "passive")


def _tree_shape(nodes: tuple[int, ...]) -> tuple[int, ...]:
    if nodes and nodes[0] != 1:
        raise ValueError(
            f"period 1 has {nodes[0]} nodes, but nothing in it is uncertain. Begin the list with 1"
        )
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
