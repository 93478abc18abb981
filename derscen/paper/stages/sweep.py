"""`sweep`: the study for every combination of some config values."""

import io
import json
import logging
from functools import partial

import numpy as np
import pandas as pd

from derscen.config import with_values
from derscen.config.variants import sweep_cases
from derscen.errors import DerscenError
from derscen.figures.composition import cost_by_composition
from derscen.figures.style import Look, render
from derscen.paper.stages import build_trees, fit_wind, train_sddp, validate
from derscen.results.artifacts import Output, parquet_bytes, read_table
from derscen.results.freshness import SWEEP, Dependencies
from derscen.results.job import Data, Job
from derscen.results.manifest import sha256
from derscen.results.sweeps import failed_case, sweep_output

logger = logging.getLogger(__name__)


def run(job: Job) -> Output:
    config = job.config
    cases = sweep_cases(config)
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

    output, results = sweep_output(cases, [tables[number] for number in range(len(cases))])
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
    return failed_case(text, code)


def _case_name(data: Data) -> str:
    dependencies = Dependencies(data.config)
    identity = json.dumps([dependencies.inputs(SWEEP), dependencies.data(SWEEP)], sort_keys=True)
    return f"sweep/{sha256(identity.encode())[:32]}.npz"
