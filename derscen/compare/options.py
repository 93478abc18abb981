"""`compare`: backtest each option under the controller that would run it, and work out its payback."""

import math
from dataclasses import replace

import pandas as pd

from derscen.compare.finance import CashFlow
from derscen.config import Config, Operation
from derscen.config.comparison import Comparison
from derscen.control.methods import PASSIVE
from derscen.errors import InputError
from derscen.fleet.batch import Batch, Failure
from derscen.fleet.outcome import Outcome
from derscen.fleet.totals import Totals
from derscen.results.artifacts import Output
from derscen.results.freshness import COMPARE
from derscen.results.job import Job
from derscen.simulate.yearly import Payments, YearScale

_OWN_PERIOD_KNOWN = (
    "These savings assume that each period's mean load is known as it begins, which no real controller can "
    "do. Set operation.control to follow for a battery that follows the meter, or to fixed for set-points."
)


def run(job: Job) -> Output:
    terms = job.config.compare
    if terms is None:
        raise InputError(
            "compare: missing. Add the options, of which the first is the reference: compare: {options: "
            "{none: {set: {portfolio.storage.battery: null}}, battery: {investment: 5000}}}"
        )
    batch = Batch(job, COMPARE, terms.cases, _with_own_controller_alone)
    if not job.config.sites and (faults := [each for each in batch.configs if isinstance(each, Failure)]):
        raise InputError(*(fault.cause for fault in faults))
    totals = Totals(COMPARE)
    for site, results in batch.by_site():
        named = zip(terms.options, results, strict=True)
        totals.add(site, [_blamed(each, name) if isinstance(each, Failure) else each for name, each in named])
    outcomes, output = totals.finish()

    by_option = dict(zip(terms.options, outcomes, strict=True))
    configs = [
        (at % len(by_option), each) for at, each in enumerate(batch.configs) if isinstance(each, Config)
    ]
    summary = _summary(terms, by_option)
    for key in ("controller", "control"):
        used = [{getattr(each.operation, key) for at, each in configs if at == row} for row in summary.index]
        summary[key] = [", ".join(sorted(each)) for each in used]
    bills = [each.bill_table().assign(option=name) for name, each in by_option.items()]
    bill = pd.concat(table[table["method"] != PASSIVE] for table in bills)
    output.add_tables(COMPARE, summary=summary, bill=bill[["option", "month", "part", "cost"]])
    output.warnings += [_OWN_PERIOD_KNOWN] if any(each.knows_each_period for _, each in configs) else []
    return output


def _with_own_controller_alone(config: Config) -> Config:
    assert config.backtest is not None
    methods = ((config.operation or Operation()).controller,)
    return config.model_copy(update={"backtest": config.backtest.model_copy(update={"methods": methods})})


def _blamed(failure: Failure, option: str) -> Failure:
    return failure._replace(cause=f"Option {option}: {failure.cause}")


def _summary(terms: Comparison, outcomes: dict[str, Outcome]) -> pd.DataFrame:
    """Each outcome's first method is its controller."""
    paid = {
        name: Payments.of(each.accounts, each.accounts.methods[0], each.clock)
        for name, each in outcomes.items()
    }
    (reference, first), *_ = outcomes.items()
    year, rows = YearScale(first.clock), []
    for name, outcome in outcomes.items():
        accounts, saving = outcome.accounts, paid[reference].less(paid[name])
        investment = terms.options[name].investment
        flow = CashFlow(investment - terms.options[reference].investment, year.total(saving), terms)
        halfwidth = year.halfwidth(saving)
        rows.append(
            {
                "option": name,
                "investment": investment,
                "cost": accounts.costs[0].sum(),
                "like_for_like_cost": accounts.like_for_like_costs[0],
                "yearly_cost": year.total(paid[name]),
                "yearly_saving": flow.first_saving,
                "yearly_saving_halfwidth": halfwidth,
                "payback_years": math.nan if name == reference else flow.payback_years,
                "npv": flow.npv,
                "npv_halfwidth": replace(flow, investment=0.0, first_saving=halfwidth).npv,
                "irr": flow.irr,
                **accounts.physical_totals(accounts.methods[0]),
                "sites": outcome.site_count,
            }
        )
    return pd.DataFrame(rows)
