"""The names of the built-in methods."""

from collections.abc import Container, Iterable

METHODS = ("sddp", "deterministic", "hedged", "rule", "passive", "hindsight")
SDDP, DETERMINISTIC, HEDGED, RULE, PASSIVE, HINDSIGHT = METHODS
OWN = "own"  # what a live answer calls a user's controller
AS_CONFIGURED = "as configured"  # in a fleet's totals: each site under its own `operation.controller`
BASELINES = (DETERMINISTIC, HEDGED, RULE, PASSIVE)


def in_order(own: Iterable[str] = ()) -> tuple[str, ...]:
    """All methods as tables list them, with users' own controllers before the two yardsticks."""
    return SDDP, DETERMINISTIC, HEDGED, RULE, *own, PASSIVE, HINDSIGHT


def running_method(controller: str, replayed: Container[str]) -> str | None:
    """The controller that would run live if it was replayed, or else the first such one that was."""
    return next((each for each in (controller, SDDP, DETERMINISTIC, HEDGED, RULE) if each in replayed), None)
