"""The tables that summarise the results of the study's stages, and of a sweep."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from pandas.api.types import is_float, is_integer

from derscen.control.methods import PASSIVE, running_method
from derscen.report.amounts import Amount, amount
from derscen.report.opening import stored_caveats
from derscen.report.paper_figures import figures_in_the_paper
from derscen.report.table import Row, Table
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import FIT, SWEEP, TRAIN, TREES, VALIDATE

SYNTHETIC_MARK = " (synthetic data)"


def tables_of(command: str, folder: ResultsFolder) -> list[Table]:
    """Summarise a command's stored results as tables."""
    makers = {
        FIT: (_fit,),
        TREES: (_trees,),
        TRAIN: (_training,),
        VALIDATE: (_closed_loop, _first_decision),
        SWEEP: (_sweep,),
    }
    tables = (make(folder, command) for make in makers.get(command, ()))
    return marked(tables, synthetic=folder.records[command].synthetic)


def marked(tables: Iterable[Table], *, synthetic: bool) -> list[Table]:
    """The tables that have rows. Each title says whether the data is synthetic."""
    return [replace(each, title=each.title + SYNTHETIC_MARK * synthetic) for each in tables if each.rows]


def diagnostics(folder: ResultsFolder, name: str) -> Table:
    rows = [
        [
            r.model,
            r.form,
            r.site,
            Amount(r.residual_sd_kw, 2),
            Amount(r.aic, 0),
            Amount(r.ljung_box_p, 3),
            _yes(r.converged),
        ]
        for r in read_table(folder, name).itertuples()
    ]
    header = ["model", "form", "series", "residual sd (kW)", "AIC", "Ljung-Box p", "converged"]
    return Table(
        "Fitted models",
        header,
        rows,
        "Each row is a time-series model fitted to the history. The residual sd is the typical error of a "
        "forecast one period ahead. A small Ljung-Box p means that the errors are still autocorrelated, so "
        "the model misses some of the pattern.",
    )


def _fit(folder: ResultsFolder, _: str) -> Table:
    return diagnostics(folder, "wind/diagnostics")


def _trees(folder: ResultsFolder, command: str) -> Table:
    rows = [
        [
            name,
            Amount(t["nodes"].iloc[0]),
            Amount(t["scenarios"].iloc[0]),
            *map(Amount.rounded, t[["distance_kw", "expected_cost"]].mean()),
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
    caption = (
        "The distance measures how far a tree is from the sampled paths that it was reduced from. Its own "
        "expected cost is the optimum over its own scenarios, which is not an out-of-sample cost."
    )
    return Table("Scenario trees, mean over the starts", header, rows, caption)


def _training(folder: ResultsFolder, command: str) -> Table:
    summary = read_table(folder, "sddp/summary")
    first = summary.iloc[0]
    apart = {"penalty": "penalty"}
    if "missed_kwh" in summary and summary["missed_kwh"].any():
        apart["missed_kwh"] = "missed (kWh)"
    rows: list[Row] = [
        [
            f"{r.start:g}",
            Amount.rounded(r.lower_bound),
            Amount.rounded(r.simulated_cost, r.simulated_halfwidth),
            *(Amount.rounded(getattr(r, column)) for column in ("gap", *apart)),
        ]
        for r in summary.itertuples()
    ]
    caption = (
        f"Stop reason: {first.stop_reason}, after {first.iterations} iterations and {first.seconds:.1f} s. "
        f"HiGHS solved {first.solver_calls:,} of {first.subproblems:,} subproblems. "
    )
    # Results in format 1 store no missed energy, and under risk aversion their bound includes the penalty.
    if first.simulated_is_upper_bound or "missed_kwh" in summary:
        caption += (
            "The penalty is charged in training when the uncertainty model gives a negative power. Neither "
            "the bound nor the cost includes it. "
        )
    if len(apart) > 1:
        caption += "The missed energy is the total of the limit violations, and is not included in the cost. "
    names = ["lower bound", "simulated cost", "gap"]
    if not first.simulated_is_upper_bound:
        caption += "Under risk aversion the simulated mean is not an upper bound."
        names = ["lower bound on the risk value", "simulated mean", "gap in the risk value"]
    title = f"SDDP, in {_currency(folder, command)} a horizon"
    return Table(title, ["start", *names, *apart.values()], rows, caption.strip())


def _comparison(folder: ResultsFolder, command: str, protocol: str, title: str) -> tuple[Table, pd.DataFrame]:
    """Compare the methods under one validation protocol. The stored rows are returned too."""
    stored = read_table(folder, "validation/comparison")
    stored = stored[stored["protocol"] == protocol]
    rows = [
        [
            r.method,
            Amount.rounded(r.monthly_cost, r.halfwidth),
            Amount(r.solve_seconds, 2),
            "" if r.method == "SDDP" else _percent(r.over_sddp_percent, r.over_sddp_percent_halfwidth),
        ]
        for r in stored.itertuples()
    ]
    header = ["method", f"{_currency(folder, command)} a month", "solve time (s)", "over SDDP"]
    missed = list(stored.loc[stored["violated_paths"] > 0, "method"])
    return Table(title, header, rows, missed_limits=missed), stored


def _first_decision(folder: ResultsFolder, command: str) -> Table:
    title = "The paper's protocol: period 1 fixed, then hindsight"
    table, stored = _comparison(folder, command, "hindsight", title)
    figures = figures_in_the_paper(folder.records[command])
    paper = [figures.get(method, "") for method in stored["method"]]
    if any(paper):
        rows = [[*row, figure] for row, figure in zip(table.rows, paper, strict=True)]
        table = replace(table, header=[*table.header, "in the paper"], rows=rows)
    caption = (
        "Each method decides only the first period, and the later periods are solved with perfect "
        f"foresight. The best possible period-1 decision costs {amount(stored['floor_cost'].iloc[0])}. ± "
        "gives a 95% interval, and differences from SDDP are measured on the same paths."
    )
    return replace(table, caption=caption)


def _closed_loop(folder: ResultsFolder, command: str) -> Table:
    table, _ = _comparison(folder, command, "closed_loop", "Closed loop: every decision sees only the past")
    caption = (
        "Each method decides every period in turn, as it would in operation. The last column is how much "
        "more it costs than SDDP. The deterministic method is model predictive control."
    )
    return replace(table, caption=caption)


def _sweep(folder: ResultsFolder, command: str) -> Table:
    config, results = folder.records[command].config, read_table(folder, "sweep/results")
    keys, rows, currency = list(config["sweep"]), [], config["currency"]
    if "protocol" in results or not config.get("operation"):
        title, cells_of = "Sweep, in closed loop", _study_case
        header = [f"SDDP ({currency} a month)", "deterministic over SDDP"]
    else:
        title, header = (
            f"Sweep of backtests, in {currency}",
            ["controller", "cost", "saved", "saved in a year"],
        )
        cells_of = partial(_backtest_case, controller=config["operation"]["controller"])
    for _, case in results.groupby("case"):
        cells = ["failed", *[""] * len(header[1:])] if case["exit_code"].any() else cells_of(case)
        name, *others = (case[key].iloc[0] for key in keys)
        rows.append([str(name), *map(_swept_value, others), *cells])
    caption = "Each row is one case of the parameter sweep."
    if cells_of is not _study_case:
        caption += " Its savings are measured against no control (passive) in the same case."
    return Table(title, [*keys, *header], rows, " ".join([caption, *stored_caveats(folder, command)]).strip())


def _study_case(case: pd.DataFrame) -> Row:
    closed = case[case["protocol"] == "closed_loop"].set_index("method")
    sddp, other = closed.loc["SDDP"], closed.loc["deterministic"]
    return [
        Amount.rounded(sddp.monthly_cost, sddp.halfwidth),
        _percent(other.over_sddp_percent, other.over_sddp_percent_halfwidth),
    ]


def _backtest_case(case: pd.DataFrame, controller: str) -> Row:
    rows = case.set_index("method")
    method = running_method(rows.iloc[0].get("operation.controller", controller), rows.index) or PASSIVE
    own = rows.loc[method]
    return [
        method,
        Amount.rounded(own.cost),
        Amount.rounded(own.saving, own.saving_halfwidth, own.cost),
        Amount(own.yearly_saving, 0, own.yearly_saving_halfwidth),
    ]


def _swept_value(value: Any) -> str | Amount:
    return Amount(value) if is_integer(value) or is_float(value) else str(value)


def _currency(folder: ResultsFolder, command: str) -> str:
    return str(folder.records[command].config["currency"])


def _percent(value: float, halfwidth: float) -> Amount:
    return Amount(value, 2, halfwidth, is_percent=True, is_signed=True)


def _yes(value: bool) -> str:
    return "yes" if value else "no"
