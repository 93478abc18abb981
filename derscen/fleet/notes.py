"""Say what befell the sites of a fleet, in a few lines however many they are."""

import re
from collections.abc import Iterable, Mapping

from derscen.schema.wording import counted, listed

MOST_NAMED = 20
_FIGURE_OR_NAME = re.compile(r"(?<!\S)\S*[\d/\\']\S*")


def site_warnings(warnings: Mapping[str, Iterable[str]]) -> list[str]:
    """Warnings that differ only in their figures and names are said once, for the first site with one."""
    alike: dict[str, tuple[str, dict[str, None]]] = {}
    for site, own in warnings.items():
        for warning in own:
            form = _FIGURE_OR_NAME.sub("", warning) if site else warning
            alike.setdefault(form, (warning, {}))[1][site] = None
    return [_said_of(warning, *sites) for warning, sites in alike.values()]


def failure_warnings(failures: Mapping[str, str], outcome: str, where: str) -> list[str]:
    """Name each site that failed, with its cause. `where` has them all, if they are too many to name."""
    lines = [f"{site} {outcome}. {cause}" for site, cause in failures.items()]
    if len(lines) > MOST_NAMED:
        lines[MOST_NAMED:] = [
            f"The same applies to {counted(len(lines) - MOST_NAMED, 'more site')}: see {where}."
        ]
    return lines


def _said_of(warning: str, site: str, *others: str) -> str:
    if not site:
        return warning
    return f"{site}: {warning}" + (f" A similar warning applies to {listed(list(others))}." if others else "")
