"""`sweep`: the study for every combination of some config values."""

import io
import json
import logging
from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from derscen.config import with_values
from derscen.errors import DerscenError, InputError
from derscen.figures.composition import cost_by_composition
from derscen.figures.style import Look, render
from derscen.paper.stages import build_trees, fit_wind, train_sddp, validate
from derscen.results.artifacts import Output, parquet_bytes, read_table
from derscen.results.freshness import SWEEP, Dependencies
from derscen.results.job import Data, Job
from derscen.results.manifest import sha256

logger = logging.getLogger(__name__)


def run(job: Job) -> Output:
    config = job.config
    if not config.sweep:
        raise InputError("sweep: missing. Add the values to try, such as sweep: {seed: [1, 2]}")
    cases = [dict(zip(config.sweep, values, strict=True)) for values in product(*config.sweep.values())]
    tables: dict[int, pd.DataFrame] = {}
    waiting: list[tuple[int, str, Data]] = []
    for number, values in enumerate(cases):
        try:
            data = Data(with_values(config, {**values, "sweep": None}, job.base))
            name = _case_name(data)
            if saved := job.scratch.load(name):
                tables[number] = pd.read_parquet(io.BytesIO(saved["table"].tobytes()))
            else:
                waiting.append((number, name, data.read()))  # here, since workers may have no disk
        except DerscenError as error:
            tables[number] = _failure(error)

    job.progress(f"{len(tables)} of {len(cases)} cases")
    for position, table in job.workers.as_finished([partial(run_case, data) for _, _, data in waiting]):
        number, name, _ = waiting[position]
        tables[number] = table
        if not table["exit_code"].any():
            job.scratch.save(name, {"table": np.frombuffer(parquet_bytes(table), dtype=np.uint8)})
        job.progress(f"{len(tables)} of {len(cases)} cases")

    settings = pd.DataFrame({key: _cells([case[key] for case in cases]) for key in config.sweep})
    results = pd.concat(tables[number].assign(case=number + 1) for number in range(len(cases)))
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
    if not results["exit_code"].all():
        draw = partial(cost_by_composition, results, list(config.sweep))
        look = Look(config.currency, output.synthetic)
        output.files |= render("sweep/cost_by_composition", draw, look, warn=output.warnings.append)
    return output


def run_case(data: Data) -> pd.DataFrame:
    """One study in memory. A failure becomes a row, so that it costs no other case its result."""
    files: dict[str, bytes] = {}
    outputs = []
    try:
        for stage in (fit_wind, build_trees, train_sddp, validate):
            outputs.append(stage.run(Job(data, files)))
            files |= outputs[-1].files
    except Exception as error:
        logger.debug("a case failed", exc_info=True)
        return _failure(error)
    training = read_table(files, "sddp/summary")
    return read_table(files, "validation/comparison").assign(
        lower_bound=training["lower_bound"].mean(),
        stop_reason=training["stop_reason"].iloc[0],
        synthetic=any(output.synthetic for output in outputs),
        warnings="\n".join(warning for output in outputs for warning in output.warnings),
        error="",
        exit_code=0,
    )


def _failure(error: Exception) -> pd.DataFrame:
    text, code = (str(error), error.exit_code) if isinstance(error, DerscenError) else (repr(error), 1)
    return pd.DataFrame({"synthetic": [False], "warnings": "", "error": text, "exit_code": code})


def _case_name(data: Data) -> str:
    dependencies = Dependencies(data.config)
    identity = json.dumps([dependencies.inputs(SWEEP), dependencies.data(SWEEP)], sort_keys=True)
    return f"sweep/{sha256(identity.encode())[:32]}.npz"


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
