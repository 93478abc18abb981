"""The content of a report. `page.py` lays it out."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from derscen.errors import InputError
from derscen.report import backtest_tables, terms
from derscen.report.assets import assets_table
from derscen.report.backtest import StoredBacktest
from derscen.report.charts import chart_data
from derscen.report.headline import headline, study_headline
from derscen.report.table import Table
from derscen.report.tables import SYNTHETIC_MARK, diagnostics, tables_of
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import (
    BACKTEST,
    FIT,
    PLOT,
    STUDY,
    SWEEP,
    TRAIN,
    TREES,
    VALIDATE,
    Freshness,
    listed,
    out_of_date,
    why_unusable,
)
from derscen.results.manifest import Records, StageRecord
from derscen.schema.wording import counted

# For each section: the stages whose tables it shows, the terms it explains, and its figures with captions.
_STUDY_SECTIONS = {
    "Validation": (
        (VALIDATE,),
        terms.VALIDATION,
        {
            "figures/figure1": "Expected monthly cost of each method's period-1 decision.",
            "figures/figure2": "What each method costs over SDDP, by the wind at the start.",
            "figures/cost_against_time": "Cost against the time taken to decide.",
        },
    ),
    "Sweep": ((SWEEP,), {}, {"sweep/cost_by_composition": "Cost by portfolio composition."}),
    "Training": (
        (TRAIN, TREES),
        terms.TRAINING,
        {
            "figures/convergence": "SDDP's bounds by iteration.",
            "figures/trees": "One start's scenario trees.",
        },
    ),
    "Fit diagnostics": ((FIT,), {}, {"figures/fan": "The models against the history."}),
}
_PER_METHOD = re.compile(r"(?P<method>.+): (?P<count>on [\d,]+ of [\d,]+ \w+) (?P<cause>.+)")


@dataclass
class ReportSection:
    heading: str
    tables: list[Table] = field(default_factory=list)
    text: str = ""
    terms: dict[str, str] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)  # PNG files by caption
    charts: dict[str, Any] | None = None


@dataclass(frozen=True)
class Report:
    name: str
    headline: str
    sections: list[ReportSection]
    records: Records  # of the stages that it shows
    cautions: list[str]  # warnings about results that are left out or out of date

    @classmethod
    def of(cls, freshness: Freshness) -> "Report":
        folder = freshness.folder
        records, cautions = _usable(freshness)
        if BACKTEST in records:
            backtest = StoredBacktest(folder)
            sentence = headline(backtest.ranking, backtest.currency, backtest.dates)
            sections = _backtest_sections(backtest)
        else:
            sentence = _study_sentence(folder, records)
            sections = [ReportSection("Assets", [assets_table(_latest(records).config, None)])]
        sections += _study_sections(folder, records)
        for section in sections:
            section.tables = [
                replace(table, title=table.title.removesuffix(SYNTHETIC_MARK))
                for table in section.tables
                if table.rows
            ]
        sections = [each for each in sections if each.tables or each.figures or each.charts or each.text]
        return cls(freshness.dependencies.config.name, sentence, sections, records, cautions)

    @property
    def synthetic(self) -> bool:
        return any(record.synthetic for record in self.records.values())

    @property
    def latest(self) -> StageRecord:
        return _latest(self.records)

    @property
    def tables(self) -> list[Table]:
        """All the tables, for export. Each title says whether the data is synthetic."""
        mark = SYNTHETIC_MARK if self.synthetic else ""
        return [replace(table, title=table.title + mark) for each in self.sections for table in each.tables]

    @property
    def warnings(self) -> list[str]:
        return said_once(warning for record in self.records.values() for warning in record.warnings)

    @property
    def data_files(self) -> list[tuple[str, str, str]]:
        """Each file's name, the keys that read it, and its hash."""
        uses: dict[tuple[str, str], dict[str, None]] = {}
        for record in self.records.values():
            for key, digest in record.data.items():
                names = (re.split(r"[/\\]", path)[-1] for path in record.data_paths[key].split(", "))
                uses.setdefault((", ".join(names), digest), {})[key.removeprefix("portfolio.")] = None
        return [(name, listed(list(keys)), digest) for (name, digest), keys in uses.items()]


def said_once(warnings: Iterable[str]) -> list[str]:
    """Drop repeated warnings, and merge those that results in format 1 stored once for each method."""
    cases: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        if match := _PER_METHOD.fullmatch(warning):
            cause = match["cause"][0].upper() + match["cause"][1:]
            cases.setdefault(cause, []).append(f"{match['method']} {match['count']}")
        else:
            cases[warning] = []
    return [f"{cause} This affected {'; '.join(who)}." if who else cause for cause, who in cases.items()]


def _usable(freshness: Freshness) -> tuple[Records, list[str]]:
    """Return the records of the results that can be shown, and warnings about unusable or stale ones."""
    folder = freshness.folder
    records: Records = {}
    cautions = []
    for command in (*STUDY, BACKTEST, SWEEP):
        if command not in folder.records:
            continue
        record = folder.records[command]
        reason = why_unusable(folder, record)
        reason = reason or next(
            (f"rests on {need}, which is left out" for need in record.upstream if need not in records), None
        )
        if reason:
            cautions.append(
                f"{command} {reason}, so the report leaves it out. Run `derscen {command}` again."
            )
            continue
        records[command] = record
        if reason := freshness.why_stale(command, files_may_be_gone=True):
            cautions.append(out_of_date(command, reason))
    if not records:
        raise InputError(
            *cautions,
            f"{folder.path} has no results to report. Run `derscen backtest` or `derscen run-all` first.",
        )
    return records, cautions


def _latest(records: Records) -> StageRecord:
    return max(records.values(), key=lambda record: record.finished)


def _backtest_sections(backtest: StoredBacktest) -> list[ReportSection]:
    methods, charts = backtest.ranking.rows.index, chart_data(backtest)
    model = ReportSection(
        "The model", [backtest_tables.calibration(backtest)], backtest_tables.model_notes(backtest)
    )
    if backtest.table("diagnostics") is not None:
        fitted = diagnostics(backtest.folder, "backtest/diagnostics")
        model.tables.append(replace(fitted, title="The backtest's models"))
    return [
        ReportSection("Assets", [assets_table(backtest.config, backtest)]),
        ReportSection(
            "Controllers",
            [backtest_tables.controllers(backtest)],
            terms={method: terms.CONTROLLERS.get(method, "is your own.") for method in methods},
        ),
        ReportSection(
            "The bill", [backtest_tables.bill_by_part(backtest), backtest_tables.bill_by_month(backtest)]
        ),
        ReportSection(
            "Use and worth",
            [backtest_tables.physical_totals(backtest), backtest_tables.asset_worth(backtest)],
        ),
        ReportSection("Charts", charts=charts if charts["panels"] else None),
        model,
    ]


def _study_sections(folder: ResultsFolder, records: Records) -> Iterator[ReportSection]:
    stored = {name for command in (PLOT, SWEEP) if command in records for name in records[command].files}
    explained = terms.SHARED if BACKTEST in records else {}
    for heading, (commands, meanings, figures) in _STUDY_SECTIONS.items():
        yield ReportSection(
            heading,
            [table for command in commands if command in records for table in tables_of(command, folder)],
            terms={term: meaning for term, meaning in meanings.items() if term not in explained},
            figures={
                caption: folder[f"{name}.png"] for name, caption in figures.items() if f"{name}.png" in stored
            },
        )


def _study_sentence(folder: ResultsFolder, records: Records) -> str:
    if VALIDATE in records:
        return study_headline(
            read_table(folder, "validation/comparison"), records[VALIDATE].config["currency"]
        )
    if SWEEP in records:
        cases = counted(read_table(folder, "sweep/results")["case"].nunique(), "case")
        return f"The study was repeated for {cases} of {listed(list(records[SWEEP].config['sweep']))}."
    return f"The study has got as far as {list(records)[-1]}, so no methods have been compared yet."
