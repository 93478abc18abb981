"""`sweep`, under continuous operation: a backtest for every combination of some config values."""

import pandas as pd

from derscen.config.variants import sweep_cases
from derscen.fleet.batch import Batch, Result
from derscen.fleet.outcome import Outcome
from derscen.fleet.totals import Totals
from derscen.results.artifacts import Output
from derscen.results.freshness import SWEEP
from derscen.results.job import Job
from derscen.results.sweeps import failed_case, sweep_output
from derscen.simulate.scoring import continuous_summary
from derscen.simulate.yearly import yearly_notes


def run(job: Job) -> Output:
    cases = sweep_cases(job.config)
    batch = Batch(job, SWEEP, {f"case {number}": values for number, values in enumerate(cases, 1)})
    by_site = dict(batch.by_site())
    # A case that fails for every site fails by itself. Otherwise it is the site that fails, in every case.
    sound = [
        at for at in range(len(cases)) if any(isinstance(each[at], Outcome) for each in by_site.values())
    ]
    tables = {at: _failure(by_site, at) for at in range(len(cases)) if at not in sound}
    totals, output = Totals(SWEEP), Output()
    if sound:
        for site, results in by_site.items():
            totals.add(site, [results[at] for at in sound])
        outcomes, output = totals.finish()
        notes = yearly_notes(outcomes[0].clock, [each.accounts for each in outcomes], batch.valid_configs)
        output.add_tables(SWEEP, yearly_notes=notes)
        for at, total in zip(sound, outcomes, strict=True):
            tables[at] = continuous_summary(total.accounts, total.clock).assign(
                synthetic=total.synthetic, warnings="\n".join(total.warnings), error="", exit_code=0
            )
    swept = sweep_output(cases, [tables[at] for at in range(len(cases))])[0]
    return Output(output.files | swept.files, output.warnings + swept.warnings, swept.synthetic)


def _failure(by_site: dict[str, list[Result]], case: int) -> pd.DataFrame:
    first = next(iter(by_site.values()))[case]
    assert not isinstance(first, Outcome)
    return failed_case(first.cause, first.exit_code)
