"""The headline tables, as plain text cells."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from derscen.report.amounts import amount, interval
from derscen.report.headline import headline
from derscen.results.artifacts import read_table
from derscen.results.folder import ResultsFolder
from derscen.results.freshness import BACKTEST, FIT, SWEEP, TRAIN, TREES, VALIDATE

# Table II, and what the paper's text says of each tree's cost over SDDP's.
PAPER_TREES = {
    (1, 1, 1, 1, 1, 1): "+8.5%",
    (1, 2, 2, 2, 2, 2): "+8.5%",
    (1, 2, 4, 6, 8, 10): "+1.5%",
    (1, 2, 4, 8, 12, 16): "not given",
    (1, 2, 4, 8, 16, 32): "about 0",
    (1, 3, 9, 27, 81, 243): "just below 0",
}
MISSED_MARK = " (missed limits)"


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]
    caption: str = ""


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
    suffix = " (synthetic data)" if folder.records[command].synthetic else ""
    tables = (make(folder, command) for make in makers.get(command, ()))
    return [_footnoted(replace(table, title=table.title + suffix)) for table in tables if table.rows]


def _footnoted(table: Table) -> Table:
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
            r.method + MISSED_MARK * bool(r.violated_paths),
            interval(r.monthly_cost, r.halfwidth),
            f"{r.solve_seconds:.2f}",
            _percent(r.over_sddp_percent, r.over_sddp_percent_halfwidth) * (r.method != "SDDP"),
        ]
        for r in table.itertuples()
    ]
    return table, ["method", f"{_currency(folder, command)} a month", "solve time (s)", "over SDDP"], rows


def _first_decision(folder: ResultsFolder, command: str) -> Table:
    table, header, rows = _comparison(folder, command, "hindsight")
    shapes = folder.records[command].config["trees"]
    paper = [PAPER_TREES.get(tuple(shapes.get(method, ())), "") for method in table["method"]]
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


def _backtest(folder: ResultsFolder, command: str) -> Table:
    summary = read_table(folder, "backtest/summary")
    if "episodes" not in summary:
        return _continuous_backtest(folder, summary)
    rows = [
        [
            r.method + MISSED_MARK * bool(r.violated_episodes),
            amount(r.cost),
            interval(r.saving, r.saving_halfwidth) * (r.method != "passive"),
            interval(r.over_sddp, r.over_sddp_halfwidth) * (r.method != "sddp"),
            "n/a" if pd.isna(r.score) else f"{r.score:.3f}",
        ]
        for r in summary.itertuples()
    ]
    first, cost = summary.iloc[0], summary.set_index("method")["cost"]
    caption = (
        f"{first.episodes} episodes, {first.skipped_episodes} skipped. "
        "Intervals are paired, 95%, and allow for correlated episodes."
    )
    room = cost["deterministic"] - cost["hindsight"]
    if room > 1e-6 * abs(cost["deterministic"]) and not summary["violated_episodes"].any():
        share = (cost["deterministic"] - cost["sddp"]) / room
        caption += f" SDDP closes {share:.0%} of the gap between deterministic and hindsight."
    header = ["method", "cost", "saved against passive", "over sddp", "score"]
    return Table(f"Backtest, in {_currency(folder, command)}", header, rows, caption)


def _continuous_backtest(folder: ResultsFolder, summary: pd.DataFrame) -> Table:
    like, currency = summary["cost"].abs().max(), _currency(folder, BACKTEST)
    rows = [
        [
            r.method + (MISSED_MARK if r.missed_periods else ""),
            amount(r.cost, like),
            "" if r.method == "passive" else interval(r.saving, r.saving_halfwidth, like),
            "" if r.method == "sddp" else interval(r.over_sddp, r.over_sddp_halfwidth, like),
            "n/a" if pd.isna(r.score) else f"{r.score:.3f}",
            f"{r.cycles:,.1f}",
            *(amount(getattr(r, key), summary[key].max()) for key in ("curtailed_kwh", "unserved_kwh")),
        ]
        for r in summary.itertuples()
    ]
    header = [
        "method",
        "cost",
        "saved against passive",
        "over sddp",
        "score",
        "cycles",
        "curtailed kWh",
        "unserved kWh",
    ]
    model = read_table(folder, "backtest/windows")["model"].iloc[-1]
    caption = f"{headline(summary, currency)} Intervals are paired and 95%. SDDP's model: {model}."
    return Table(f"Backtest, in {currency}", header, rows, caption)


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


def _currency(folder: ResultsFolder, command: str) -> str:
    return str(folder.records[command].config["currency"])


def _amounts(values: Iterable[float]) -> list[str]:
    return [amount(value) for value in values]


def _percent(value: float, halfwidth: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:+.2f}% ± {halfwidth:.2f}"


def _yes(value: bool) -> str:
    return "yes" if value else "no"
