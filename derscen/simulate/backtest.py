"""`backtest`, continuously, for one site: its replay as tables."""

import pandas as pd

from derscen.data.records import Records
from derscen.data.series_record import times_of
from derscen.results.artifacts import Output
from derscen.results.job import Job
from derscen.simulate.replay import replay_site
from derscen.simulate.scoring import bill_table, continuous_summary, schedule_table
from derscen.simulate.yearly import yearly_notes


def run(job: Job) -> Output:
    job.progress("reading the data")
    records = Records.load(job.config)
    replayed = replay_site(job, records, with_diagnostics=True)
    accounts, layout, clock = replayed.accounts, replayed.model.layout, replayed.model.clock
    output = Output(warnings=replayed.warnings, synthetic=records.loaded.synthetic)
    output.add_tables(
        "backtest",
        summary=continuous_summary(accounts, clock),
        schedule=schedule_table(layout, replayed.schedules, pd.DataFrame({"time": times_of(clock)})),
        bill=bill_table(layout, replayed.schedules, clock.months),
        yearly_notes=yearly_notes(clock, [accounts], [job.config]),
        **replayed.diagnostics,
    )
    return output
