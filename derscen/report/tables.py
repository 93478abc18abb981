"""The headline tables, as plain text cells."""

from collections.abc import Iterable
from dataclasses import replace

import pandas as pd

from derscen.report.amounts import amount, interval
from derscen.report.backtest import StoredBacktest
from derscen.report.backtest_tables import controllers, model_notes, physical_totals
from derscen.report.headline import headline
from derscen.report.paper_figures import figures_in_the_paper
from derscen.report.table import MISSED_MARK, Table
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import BACKTEST, FIT, SWEEP, TRAIN, TREES, VALIDATE

SYNTHETIC_MARK = " (synthetic data)"


def tables_of(command: str, folder: ResultsFolder) -> list[Table]:
    """What a stage's stored results come to."""
    makers = {
        FIT: (_fit,),
        TREES: (_trees,),
        TRAIN: (_training,),
        VALIDATE: (_closed_loop, _first_decision),
        BACKTEST: (_backtest,),
        SWEEP: (_sweep,),
    }
    suffix = SYNTHETIC_MARK if folder.records[command].synthetic else ""
    tables = (make(folder, command) for make in makers.get(command, ()))
    return [footnoted(replace(table, title=table.title + suffix)) for table in tables if table.rows]


def footnoted(table: Table) -> Table:
    if not any(row[0].endswith(MISSED_MARK) for row in table.rows):
        return table
    note = "A method that missed a limit or a final level did not pay for that energy, so it looks too cheap."
    return replace(table, caption=f"{table.caption} {note}".strip())


def diagnostics(folder: ResultsFolder, name: str) -> Table:
    rows = [
        [
            r.model,
            r.form,
            r.site,
            f"{r.residual_sd_kw:,.2f}",
            f"{r.aic:,.0f}",
            f"{r.ljung_box_p:.3f}",
            _yes(r.converged),
        ]
        for r in read_table(folder, name).itertuples()
    ]
    header = ["model", "form", "series", "residual sd (kW)", "AIC", "Ljung-Box p", "converged"]
    return Table(
        "Fitted models",
        header,
        rows,
        "A small Ljung-Box p means that the residuals are still autocorrelated.",
    )


def _fit(folder: ResultsFolder, _: str) -> Table:
    return diagnostics(folder, "wind/diagnostics")


def _trees(folder: ResultsFolder, command: str) -> Table:
    rows = [
        [
            name,
            f"{t['nodes'].iloc[0]}",
            f"{t['scenarios'].iloc[0]}",
            *_amounts(t[["distance_kw", "expected_cost"]].mean()),
        ]
        for name, t in read_table(folder, "trees/summary").groupby("tree", sort=False)
    ]
    header = [
        "tree",
        "nodes",
        "scenarios",
        "distance (kW)",
        f"own expected cost ({_currency(folder, command)})",
    ]
    return Table("Scenario trees, mean over the starts", header, rows)


def _training(folder: ResultsFolder, command: str) -> Table:
    summary = read_table(folder, "sddp/summary")
    first = summary.iloc[0]
    apart = {"penalty": "penalty"}
    if "missed_kwh" in summary and summary["missed_kwh"].any():
        apart["missed_kwh"] = "missed (kWh)"
    rows = [
        [
            f"{r.start:g}",
            amount(r.lower_bound),
            interval(r.simulated_cost, r.simulated_halfwidth),
            *_amounts([r.gap, *(getattr(r, column) for column in apart)]),
        ]
        for r in summary.itertuples()
    ]
    caption = (
        f"Stop reason: {first.stop_reason}, after {first.iterations} iterations and {first.seconds:.1f} s. "
        f"HiGHS solved {first.solver_calls:,} of {first.subproblems:,} subproblems. "
    )
    # Results of the first format have no missed energy, and under risk their bound holds the penalty.
    if first.simulated_is_upper_bound or "missed_kwh" in summary:
        caption += "The penalty on modelled powers below zero is in neither the bound nor the cost. "
    if len(apart) > 1:
        caption += "Nor is the energy by which limits are missed. "
    names = ["lower bound", "simulated cost", "gap"]
    if not first.simulated_is_upper_bound:
        caption += "Under risk aversion the simulated mean is not an upper bound."
        names = ["lower bound on the risk value", "simulated mean", "gap in the risk value"]
    title = f"SDDP, in {_currency(folder, command)} a horizon"
    return Table(title, ["start", *names, *apart.values()], rows, caption.strip())


def _comparison(
    folder: ResultsFolder, command: str, protocol: str
) -> tuple[pd.DataFrame, list[str], list[list[str]]]:
    table = read_table(folder, "validation/comparison")
    table = table[table["protocol"] == protocol]
    rows = [
        [
            _marked(r.method, r.violated_paths),
            interval(r.monthly_cost, r.halfwidth),
            f"{r.solve_seconds:.2f}",
            "" if r.method == "SDDP" else _percent(r.over_sddp_percent, r.over_sddp_percent_halfwidth),
        ]
        for r in table.itertuples()
    ]
    return table, ["method", f"{_currency(folder, command)} a month", "solve time (s)", "over SDDP"], rows


def _first_decision(folder: ResultsFolder, command: str) -> Table:
    table, header, rows = _comparison(folder, command, "hindsight")
    figures = figures_in_the_paper(folder.records[command])
    paper = [figures.get(method, "") for method in table["method"]]
    if any(paper):
        header, rows = (
            [*header, "in the paper"],
            [[*row, figure] for row, figure in zip(rows, paper, strict=True)],
        )
    caption = (
        f"The best possible period-1 decision costs {amount(table['floor_cost'].iloc[0])}. "
        "Intervals are 95%; differences are paired."
    )
    return Table("The paper's protocol: period 1 fixed, then hindsight", header, rows, caption)


def _closed_loop(folder: ResultsFolder, command: str) -> Table:
    return Table(
        "Closed loop: every decision sees only the past", *_comparison(folder, command, "closed_loop")[1:]
    )


def _backtest(folder: ResultsFolder, _: str) -> Table:
    backtest = StoredBacktest(folder)
    money, physical = controllers(backtest), physical_totals(backtest)
    rows = money.rows
    if physical.rows:
        rows = [row + more[1:] for row, more in zip(rows, physical.rows, strict=True)]
    sentence = headline(backtest.ranking, backtest.currency, backtest.dates)
    caption = f"{sentence}\n{money.caption}\n{model_notes(backtest)}".strip()
    return Table(money.title, money.header + physical.header[1:], rows, caption)


def _sweep(folder: ResultsFolder, command: str) -> Table:
    keys, rows = list(folder.records[command].config["sweep"]), []
    for _, case in read_table(folder, "sweep/results").groupby("case"):
        cells = ["failed", ""]
        if not case["exit_code"].any():
            closed = case[case["protocol"] == "closed_loop"].set_index("method")
            sddp, other = closed.loc["SDDP"], closed.loc["deterministic"]
            cells = [
                interval(sddp.monthly_cost, sddp.halfwidth),
                _percent(other.over_sddp_percent, other.over_sddp_percent_halfwidth),
            ]
        rows.append([*(str(case[key].iloc[0]) for key in keys), *cells])
    header = [*keys, f"SDDP ({_currency(folder, command)} a month)", "deterministic over SDDP"]
    return Table("Sweep, in closed loop", header, rows)


def _marked(method: str, misses: int) -> str:
    return method + MISSED_MARK if misses else method


def _currency(folder: ResultsFolder, command: str) -> str:
    return str(folder.records[command].config["currency"])


def _amounts(values: Iterable[float]) -> list[str]:
    return [amount(value) for value in values]


def _percent(value: float, halfwidth: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:+.2f}% ± {halfwidth:.2f}"


def _yes(value: bool) -> str:
    return "yes" if value else "no"
