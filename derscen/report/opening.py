"""What a report says first, on the page and in the terminal."""

from dataclasses import dataclass, field
from typing import NamedTuple

from derscen.report.amounts import size
from derscen.results.artifacts import table_if_stored
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import COMPARE
from derscen.schema.wording import counted, listed

LEAST_UNSERVED_KWH = 0.001
NO_INTERVAL = "The replay is too short to give a 95% interval, so treat the saving as a rough guess."


class KeyFigure(NamedTuple):
    label: str
    value: str
    detail: str = ""  # its unit, and its interval


@dataclass(frozen=True)
class Opening:
    sentence: str
    figures: list[KeyFigure] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)  # what a reader must know before acting on it


def unserved_caveats(unserved_kwh: float, whose: str = "") -> list[str]:
    said = (
        f"{size(unserved_kwh, 'kWh')} of demand went unserved{whose}, and the bill includes its shedding "
        "cost. If that is not expected, check the demand's unit and the import limit."
    )
    return [said] if unserved_kwh >= LEAST_UNSERVED_KWH else []


def stored_caveats(folder: ResultsFolder, command: str) -> list[str]:
    """Name the sites that a command's totals leave out, and say what its yearly figures do."""

    def column(table: str, name: str) -> list[str]:
        stored = table_if_stored(folder, f"{command}/{table}")
        return [] if stored is None else stored[name].tolist()

    failed = column("failed_sites", "site")
    left_out = f"Every total leaves out {counted(len(failed), 'site')} that failed: {listed(failed)}."
    if command == COMPARE:
        left_out += " Each investment still counts in full, so subtract those sites' share of it."
    return [left_out] * bool(failed) + column("yearly_notes", "note")
