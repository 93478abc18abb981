"""`fit-wind`: fit the reference and policy models, and sample the training paths."""

import numpy as np
import pandas as pd

from derscen.paper.tables import model_tables, power_table, scenario_tables
from derscen.paper.uncertainty.diagnostics import Diagnostic, analogues_kw, spread_by_lead
from derscen.paper.uncertainty.fit import FitReport, fit_models, training_scenarios
from derscen.paper.uncertainty.models import HorizonModels, StudyModels
from derscen.results.artifacts import Output
from derscen.results.job import Job
from derscen.seeds import Stream, random_stream


def run(job: Job) -> Output:
    config = job.config
    models, report, output = fit(job, with_reference=True)
    if models.follows_the_clock and config.horizon.start is None:
        output.warnings.append("horizon.start is not set, so period 1 is taken to begin at 00:00 UTC.")
    job.progress("sampling paths")
    placed = HorizonModels.of(models, config.horizon)
    analogues = np.array([analogues_kw(placed, start) for start in config.starts])
    output.add_tables(
        "wind",
        **model_tables(models),
        **scenario_tables(config, models, training_scenarios(config, models, config.starts)),
        analogues=power_table(config, models, analogues),
        diagnostics=diagnostics_table(report),
        spread=spread_by_lead(placed, random_stream(config.seed, Stream.SPREAD)),
    )
    return output


def fit(job: Job, *, with_reference: bool) -> tuple[StudyModels, FitReport, Output]:
    job.progress("reading the history")
    loaded = job.data.histories
    job.progress("fitting")
    histories = {series.name: loaded.series[key] for key, series in job.config.histories().items()}
    models, report = fit_models(job.config, histories, with_reference=with_reference)
    return models, report, Output(warnings=loaded.warnings + report.warnings, synthetic=loaded.synthetic)


def diagnostics_table(report: FitReport) -> pd.DataFrame:
    return pd.DataFrame(report.diagnostics, columns=Diagnostic._fields)
