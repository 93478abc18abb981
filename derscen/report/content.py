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
from derscen.report.fleet import Flexibility, failures_table, sites_table
from derscen.report.graph import Graph
from derscen.report.headline import headline, study_headline
from derscen.report.opening import Opening
from derscen.report.payback import Payback
from derscen.report.saving import Saving
from derscen.report.summary import backtest_opening
from derscen.report.table import Table
from derscen.report.tables import SYNTHETIC_MARK, diagnostics, marked, tables_of
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import (
    BACKTEST,
    COMPARE,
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
            "figures/figure1": (
                "The expected monthly cost that follows from each method's decision in the first period."
            ),
            "figures/figure2": "How much more each method costs than SDDP, for each starting wind power.",
            "figures/cost_against_time": (
                "Each method's expected cost, against the computing time that it needs."
            ),
        },
    ),
    "Sweep": (
        (SWEEP,),
        {},
        {"sweep/cost_by_composition": "The expected monthly cost of each portfolio in the parameter sweep."},
    ),
    "Training": (
        (TRAIN, TREES),
        terms.TRAINING,
        {
            "figures/convergence": (
                "SDDP's lower bound and simulated cost at each iteration. They approach each other as "
                "training converges."
            ),
            "figures/trees": (
                "The scenario trees for one starting wind power. Each path is one possible future."
            ),
        },
    ),
    "Fit diagnostics": (
        (FIT,),
        {},
        {"figures/fan": "Futures simulated by the fitted models, compared with the recorded history."},
    ),
}
_BACKTEST_EXPORTS = (
    backtest_tables.bill_by_month,
    backtest_tables.physical_totals,
    backtest_tables.asset_worth,
)
_READERS = {"sites": "the sites", "compare": "the options"}
_PER_METHOD = re.compile(r"(?P<method>.+): (?P<count>on [\d,]+ of [\d,]+ \w+) (?P<cause>.+)")


@dataclass
class ReportSection:
    heading: str
    tables: list[Table] = field(default_factory=list)
    text: str = ""
    terms: dict[str, str] = field(default_factory=dict)
    figures: dict[str, bytes] = field(default_factory=dict)  # PNG files by caption
    charts: dict[str, Any] | None = None  # of a schedule
    graphs: list[Graph] = field(default_factory=list)

    @property
    def has_content(self) -> bool:
        return bool(self.tables or self.figures or self.charts or self.graphs or self.text)


@dataclass(frozen=True)
class Report:
    name: str
    opening: Opening
    sections: list[ReportSection]
    records: Records  # of the stages that it shows
    cautions: list[str]  # warnings about results that are left out or out of date
    further_tables: list[Table]  # these are only exported, since on the page they would repeat others

    @classmethod
    def of(cls, freshness: Freshness) -> "Report":
        folder = freshness.folder
        records, stale, cautions = _usable(freshness)
        openings, sections, further = list[Opening](), list[ReportSection](), list[Table]()
        # A comparison comes first, unless it is out of date and the backtest is not.
        for command in sorted(filter(records.__contains__, (COMPARE, BACKTEST)), key=stale.__contains__):
            if command == COMPARE:
                payback = Payback(folder)
                openings.append(payback.opening())
                sections += _payback_sections(payback, _said(openings[1:]))
            else:
                saving = Saving(StoredBacktest(folder))
                openings.append(backtest_opening(saving))
                sections += _backtest_sections(saving, _said(openings[1:]))
                further = [make(saving.backtest) for make in _BACKTEST_EXPORTS]
        if BACKTEST not in records and not (config := _latest(records).config).get("sites"):
            said = (
                "These are the assets in the config, before any option changes them."
                if COMPARE in records
                else ""
            )
            sections.append(ReportSection("Assets", [assets_table(config, None)], said))
        sections += _study_sections(folder, records)
        opening = openings[0] if openings else Opening(_study_sentence(folder, records))
        for section in sections:
            section.tables = [
                replace(table, title=table.title.removesuffix(SYNTHETIC_MARK))
                for table in section.tables
                if table.rows
            ]
        sections = [each for each in sections if each.has_content]
        return cls(freshness.dependencies.config.name, opening, sections, records, cautions, further)

    @property
    def synthetic(self) -> bool:
        return any(record.synthetic for record in self.records.values())

    @property
    def latest(self) -> StageRecord:
        return _latest(self.records)

    @property
    def tables(self) -> list[Table]:
        """All the tables, for export. Each title says whether the data is synthetic."""
        shown = [table for each in self.sections for table in each.tables]
        further = [table for table in self.further_tables if table not in shown]
        return marked(shown + further, synthetic=self.synthetic)

    @property
    def warnings(self) -> list[str]:
        stored = (warning for record in self.records.values() for warning in record.warnings)
        return said_once(warning for warning in stored if warning not in self.opening.caveats)

    @property
    def data_files(self) -> list[tuple[str, str, str]]:
        """Each file's name, the keys that read it, and its hash."""
        uses: dict[tuple[str, str], dict[str, None]] = {}
        for record in self.records.values():
            for key, digest in record.data.items():
                names = (re.split(r"[/\\]", path)[-1] for path in record.data_paths[key].split(", "))
                # A fleet or a comparison records only the first key that read each file.
                use = _READERS.get(key.partition(".")[0], key.removeprefix("portfolio."))
                uses.setdefault((", ".join(names), digest), {})[use] = None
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


def _usable(freshness: Freshness) -> tuple[Records, set[str], list[str]]:
    """The records of the results that can be shown, the stale ones among them, and warnings."""
    folder = freshness.folder
    records: Records = {}
    stale, cautions = set(), []
    for command in (*STUDY, BACKTEST, COMPARE, SWEEP):
        if command not in folder.records:
            continue
        record = folder.records[command]
        reason = why_unusable(folder, record)
        reason = reason or next(
            (f"depends on {need}, which is left out" for need in record.upstream if need not in records), None
        )
        if reason:
            cautions.append(
                f"{command} {reason}, so the report leaves it out. Run `derscen {command}` again."
            )
            continue
        records[command] = record
        if reason := freshness.why_stale(command, files_may_be_gone=True):
            stale.add(command)
            cautions.append(out_of_date(command, reason))
    if not records:
        raise InputError(
            *cautions,
            f"{folder.path} has no results to report. Run `derscen backtest`, `compare` or `run-all` first.",
        )
    return records, stale, cautions


def _latest(records: Records) -> StageRecord:
    return max(records.values(), key=lambda record: record.finished)


def _said(late_openings: list[Opening]) -> str:
    """Only one opening heads the report. Any other becomes the text of its first section."""
    return " ".join(text for each in late_openings for text in (each.sentence, *each.caveats))


def _payback_sections(payback: Payback, said: str) -> list[ReportSection]:
    return [
        ReportSection("Payback", [payback.table()], said, graphs=payback.value_graphs()),
        ReportSection("Saving by month", [payback.by_month()], graphs=payback.month_graphs()),
        ReportSection("The options", [payback.options(), failures_table(payback.folder, COMPARE)]),
    ]


def _backtest_sections(saving: Saving, said: str) -> Iterator[ReportSection]:
    backtest = saving.backtest
    ranking, charts = backtest.ranking, chart_data(backtest, saving.method)
    heading = "Backtest of the config, with no option applied" if said else "By month"
    yield ReportSection(heading, [saving.by_month()], said, graphs=saving.graphs())
    if flexibility := Flexibility.of(backtest):
        yield ReportSection("Flexibility", [flexibility.table()], graphs=[flexibility.graph()])
    if backtest.site_count:
        yield ReportSection("Sites", [sites_table(saving), failures_table(backtest.folder, BACKTEST)])
    else:
        worth = backtest_tables.asset_worth(backtest)
        yield ReportSection(
            "Assets", [assets_table(backtest.config, backtest), *[worth] * (len(worth.rows) > 1)]
        )
    yield ReportSection(
        "Controllers",
        [backtest_tables.controllers_in_full(backtest), backtest_tables.bill_by_part(backtest)],
        headline(ranking, backtest.currency, backtest.dates),
        {method: terms.CONTROLLERS.get(method, "is your own controller.") for method in ranking.rows.index},
    )
    yield ReportSection("Charts", charts=charts if charts["panels"] else None)
    models = [backtest_tables.calibration(backtest)]
    if backtest.table("diagnostics") is not None:
        fitted = diagnostics(backtest.folder, "backtest/diagnostics")
        models.append(replace(fitted, title="The backtest's models"))
    yield ReportSection("The model", models, backtest_tables.model_notes(backtest))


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
        config = records[SWEEP].config
        what = "backtest" if config.get("operation") else "study"
        return f"The {what} was repeated for {cases} of {listed(list(config['sweep']))}."
    return f"The last stage that has run is {list(records)[-1]}, so no methods have been compared yet."
