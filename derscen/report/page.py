"""The report: one HTML page that needs no network and no other file."""

import base64
from dataclasses import dataclass, field
from functools import partial

import yaml
from jinja2 import Environment, PackageLoader, StrictUndefined

from derscen.errors import InputError
from derscen.figures import operation
from derscen.figures.style import Drawing, Look, render
from derscen.report.tables import Table, diagnostics, tables_of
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
    out_of_date,
    why_unusable,
)

# A section's heading, the stages whose tables it shows, and its stored figures with their captions.
_SECTIONS = {
    "Backtest": ((BACKTEST,), {}),
    "Validation": (
        (VALIDATE,),
        {
            "figures/figure1": "Expected monthly cost of each method's period-1 decision.",
            "figures/figure2": "What each method costs over SDDP, by the wind at the start.",
            "figures/cost_against_time": "Cost against the time taken to decide.",
        },
    ),
    "Sweep": ((SWEEP,), {"sweep/cost_by_composition": "Cost by portfolio composition."}),
    "Training": (
        (TRAIN, TREES),
        {
            "figures/convergence": "SDDP's bounds by iteration.",
            "figures/trees": "One start's scenario trees.",
        },
    ),
    "Fit diagnostics": ((FIT,), {"figures/fan": "The models against the history."}),
}


@dataclass
class Section:
    heading: str
    tables: list[Table] = field(default_factory=list)
    figures: dict[str, str] = field(default_factory=dict)  # a caption, and its PNG in base 64


def report_page(freshness: Freshness) -> tuple[str, list[str]]:
    """The page, and warnings about results that it leaves out or that the config has moved on from."""
    folder, usable, cautions = freshness.folder, [], []
    for command in (*STUDY, BACKTEST, SWEEP):
        if command not in folder.records:
            continue
        record = folder.records[command]
        reason = why_unusable(folder, record)
        reason = reason or next(
            (f"rests on {need}, which is left out" for need in record.upstream if need not in usable), None
        )
        if reason:
            cautions.append(
                f"{command} {reason}, so the report leaves it out. Run `derscen {command}` again."
            )
            continue
        usable.append(command)
        if reason := freshness.why_stale(command, files_may_be_gone=True):
            cautions.append(out_of_date(command, reason))
    if not usable:
        raise InputError(
            *cautions,
            f"{folder.path} has no results to report. Run `derscen run-all` or `derscen backtest` first.",
        )

    records = {command: folder.records[command] for command in usable}
    latest = max(records.values(), key=lambda record: record.finished)
    templates = Environment(
        loader=PackageLoader("derscen.report", "."), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("page.html").render(
        name=freshness.dependencies.config.name,
        synthetic=any(record.synthetic for record in records.values()),
        cautions=cautions,
        sections=_sections(folder, usable),
        warnings=[(command, warning) for command, record in records.items() for warning in record.warnings],
        records=records,
        data=dict.fromkeys(pair for record in records.values() for pair in record.data.items()),
        latest=latest,
        config=yaml.safe_dump(latest.config, sort_keys=False, allow_unicode=True, default_flow_style=None),
    )
    return page, cautions


def _sections(folder: ResultsFolder, usable: list[str]) -> list[Section]:
    stored = {
        name for command in (PLOT, SWEEP) if command in usable for name in folder.records[command].files
    }
    sections = {
        heading: Section(
            heading,
            [table for command in commands if command in usable for table in tables_of(command, folder)],
            {
                caption: _encoded(folder[f"{name}.png"])
                for name, caption in figures.items()
                if f"{name}.png" in stored
            },
        )
        for heading, (commands, figures) in _SECTIONS.items()
    }
    if BACKTEST in usable:
        sections["Backtest"].figures |= _backtest_figures(folder)
        fitted = diagnostics(folder, "backtest/diagnostics")
        if fitted.rows:
            sections["Fit diagnostics"].tables.append(
                Table("The backtest's models", fitted.header, fitted.rows, fitted.caption)
            )
    return [section for section in sections.values() if section.tables or section.figures]


def _backtest_figures(folder: ResultsFolder) -> dict[str, str]:
    record = folder.records[BACKTEST]
    episodes, schedule = read_table(folder, "backtest/episodes"), read_table(folder, "backtest/schedule")
    drawings: dict[str, Drawing] = {
        "Savings against doing nothing, as they add up.": partial(operation.cumulative_savings, episodes),
        "A day's dispatch, from the episode with the most to save. Dashed lines part the episodes.": partial(
            operation.dispatch, schedule, episodes, record.config["horizon"]["step_hours"]
        ),
    }
    look = Look(record.config["currency"], record.synthetic)
    return {caption: _encoded(render("", draw, look, ["png"])[".png"]) for caption, draw in drawings.items()}


def _encoded(png: bytes) -> str:
    return base64.b64encode(png).decode()
