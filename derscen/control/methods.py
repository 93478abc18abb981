"""The names of the built-in methods."""

from collections.abc import Iterable

METHODS = ("sddp", "deterministic", "hedged", "rule", "passive", "hindsight")
SDDP, DETERMINISTIC, HEDGED, RULE, PASSIVE, HINDSIGHT = METHODS
OWN = "own"  # what a live answer calls a user's controller
BASELINES = (DETERMINISTIC, HEDGED, RULE, PASSIVE)


def in_order(own: Iterable[str] = ()) -> tuple[str, ...]:
    """All methods as tables list them, with users' own controllers before the two yardsticks."""
    return SDDP, DETERMINISTIC, HEDGED, RULE, *own, PASSIVE, HINDSIGHT
