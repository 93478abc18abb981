"""Add up the sites' backtests. A site that fails in any case is left out of them all alike."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pandas as pd

from derscen.errors import DerscenError, InputError
from derscen.fleet.batch import Failure, Result
from derscen.fleet.notes import failure_warnings, site_warnings
from derscen.fleet.outcome import Outcome
from derscen.results.artifacts import Output


@dataclass
class Totals:
    command: str
    _sums: list[Outcome] = field(default_factory=list)  # by case
    _failures: dict[str, Failure] = field(default_factory=dict)
    _warnings: dict[str, list[str]] = field(default_factory=dict)

    def add(self, site: str, results: Sequence[Result]) -> list[Outcome]:
        """Returns the outcomes that were counted, which are all or none."""
        outcomes = [each for each in results if isinstance(each, Outcome)]
        if len(outcomes) < len(results):
            self._failures[site] = next(each for each in results if isinstance(each, Failure))
            return []
        self._warnings[site] = list(dict.fromkeys(warning for each in outcomes for warning in each.warnings))
        pairs = zip(self._sums, outcomes, strict=True)
        self._sums = [total + each for total, each in pairs] if self._sums else outcomes
        return outcomes

    def finish(self) -> tuple[list[Outcome], Output]:
        """Each case's total, and an output with the warnings and the tables about single sites."""
        causes, where = {site: each.cause for site, each in self._failures.items()}, "failed_sites.parquet"
        if not self._sums:
            problems = [causes[""]] if "" in causes else failure_warnings(causes, "failed", "`derscen check`")
            if all(each.exit_code == InputError.exit_code for each in self._failures.values()):
                raise InputError(*problems)
            raise DerscenError("\n".join(problems))
        output = Output(synthetic=any(total.synthetic for total in self._sums))
        output.warnings += failure_warnings(causes, "is left out of every total", f"{self.command}/{where}")
        output.warnings += site_warnings(self._warnings)
        if "" not in self._warnings:
            rows = [(site, warning) for site, own in self._warnings.items() for warning in own]
            output.add_tables(
                self.command,
                failed_sites=pd.DataFrame(list(causes.items()), columns=["site", "error"], dtype="str"),
                site_warnings=pd.DataFrame(rows, columns=["site", "warning"], dtype="str"),
            )
        return self._sums, output
