"""The table of a sweep, whether its cases are studies or backtests."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from derscen.results.artifacts import Output


def sweep_output(
    cases: Sequence[Mapping[str, Any]], tables: Sequence[pd.DataFrame]
) -> tuple[Output, pd.DataFrame]:
    """Join each case's table to its values. The output holds the result, and the cases' warnings."""
    settings = pd.DataFrame({key: _cells([case[key] for case in cases]) for key in cases[0]})
    results = pd.concat(table.assign(case=number) for number, table in enumerate(tables, 1))
    results = settings.assign(case=settings.index + 1).merge(results, on="case")
    results = results[["case", *results.columns.drop("case")]]
    output = Output(synthetic=bool(results["synthetic"].any()))
    output.add_tables("sweep", results=results)
    per_case = results.drop_duplicates("case")
    output.warnings += [line for text in per_case["warnings"] for line in text.splitlines()]
    output.warnings += [
        f"Case {row.case} ({_described(cases[row.case - 1])}) failed: {row.error}"
        for row in per_case[per_case["exit_code"] != 0].itertuples()
    ]
    return output, results


def failed_case(cause: str, exit_code: int) -> pd.DataFrame:
    return pd.DataFrame({"synthetic": [False], "warnings": "", "error": cause, "exit_code": exit_code})


def _cells(values: list[Any]) -> list[Any]:
    """Numbers stay numbers. Anything else becomes text, so that a column has one type."""
    if (
        all(isinstance(value, int | float) for value in values)
        and len({isinstance(v, bool) for v in values}) == 1
    ):
        return values
    return [value if isinstance(value, str) else json.dumps(value, default=str) for value in values]


def _described(case: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={_cells([value])[0]}" for key, value in case.items())
