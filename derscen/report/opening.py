"""What a report says first, on the page and in the terminal."""

from dataclasses import dataclass, field
from typing import NamedTuple

from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.schema.wording import counted, listed


class KeyFigure(NamedTuple):
    label: str
    value: str
    detail: str = ""  # its unit, and its interval


@dataclass(frozen=True)
class Opening:
    sentence: str
    figures: list[KeyFigure] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)  # what a reader must know before acting on it


def stored_caveats(folder: ResultsFolder, command: str) -> list[str]:
    """Name the sites that a command's totals leave out, and say what its yearly figures do."""

    def column(table: str, name: str) -> list[str]:
        is_stored = f"{command}/{table}.parquet" in folder
        return read_table(folder, f"{command}/{table}")[name].tolist() if is_stored else []

    failed = column("failed_sites", "site")
    left_out = f"Every total leaves out {counted(len(failed), 'site')} that failed: {listed(failed)}."
    return [left_out] * bool(failed) + column("yearly_notes", "note")
