"""`compare`: backtest each option under the controller that would run it, and work out its payback."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from derscen.compare.finance import CashFlow
from derscen.config import Config, Operation
from derscen.config.comparison import Comparison
from derscen.control.methods import PASSIVE
from derscen.data.series_record import times_of
from derscen.errors import InputError
from derscen.fleet.batch import Batch, Failure, Result
from derscen.fleet.outcome import Outcome
from derscen.fleet.totals import Totals
from derscen.results.artifacts import Output
from derscen.results.freshness import COMPARE
from derscen.results.job import Job
from derscen.simulate.yearly import Payments, YearScale, yearly_notes

CONTROLLED = "controlled"  # stands for any controller, since a fleet's sites may each have their own


def run(job: Job) -> Output:
    terms = job.config.compare
    if terms is None:
        raise InputError(
            "compare: missing. Add the options to compare. The others are measured against the first, as in "
            "compare: {options: {none: {set: {portfolio.storage.battery: null}}, battery: {investment: "
            "5000}}}"
        )
    batch = Batch(job, COMPARE, terms.cases, _with_own_controller_alone)
    if not job.config.sites and (faults := [each for each in batch.configs if isinstance(each, Failure)]):
        raise InputError(*(fault.cause for fault in faults))
    totals, counted = Totals(COMPARE), list[list[Config]]()  # by site and option
    for site, results in batch.by_site():
        common = set.intersection(
            *(set(each.warnings) if isinstance(each, Outcome) else set() for each in results)
        )
        named = zip(terms.options, results, strict=True)
        if totals.add(site, [_of_option(each, name, common) for name, each in named]):
            counted.append(batch.configs_of(site))
    outcomes, output = totals.finish()

    by_option, clock = dict(zip(terms.options, outcomes, strict=True)), outcomes[0].clock
    summary = _summary(terms, by_option).join(pd.DataFrame(map(_described, zip(*counted, strict=True))))
    summary[["first_period", "last_period"]] = tuple(times_of(clock)[[0, -1]])
    bills = [each.bill_table().assign(option=name) for name, each in by_option.items()]
    bill = pd.concat(table[table["method"] == CONTROLLED] for table in bills)
    notes = yearly_notes(clock, [each.accounts for each in outcomes], batch.valid_configs)
    output.add_tables(
        COMPARE, summary=summary, bill=bill[["option", "month", "part", "cost"]], yearly_notes=notes
    )
    output.warnings += notes["note"].tolist()
    return output


def _with_own_controller_alone(config: Config) -> Config:
    assert config.backtest is not None
    methods = ((config.operation or Operation()).controller,)
    return config.model_copy(update={"backtest": config.backtest.model_copy(update={"methods": methods})})


def _of_option(result: Result, option: str, common_warnings: set[str]) -> Result:
    if isinstance(result, Failure):
        return result._replace(cause=f"Option {option}: {result.cause}")
    warnings = tuple(
        each if each in common_warnings else f"Option {option}: {each}" for each in result.warnings
    )
    return replace(
        result, accounts=replace(result.accounts, methods=(CONTROLLED, PASSIVE)), warnings=warnings
    )


def _described(configs: Sequence[Config]) -> dict[str, float | str]:
    """An option's sizes, summed over its sites, and how they are run."""
    portfolios, operations = [each.portfolio for each in configs], [each.operation for each in configs]
    batteries = [battery for each in portfolios for battery in each.storage.values()]
    return {
        "battery_kwh": math.fsum(battery.max_kwh for battery in batteries),
        "battery_kw": math.fsum(battery.ratings_kw[1] for battery in batteries),
        "solar_kw": math.fsum(site.capacity_kw for each in portfolios for site in each.solar.values()),
        "wind_kw": math.fsum(site.capacity_kw for each in portfolios for site in each.wind.values()),
        "controller": ", ".join(sorted({each.controller for each in operations if each})),
        "control": ", ".join(sorted({each.control for each in operations if each})),
    }


def _summary(terms: Comparison, outcomes: dict[str, Outcome]) -> pd.DataFrame:
    paid = {name: Payments.of(each.accounts, CONTROLLED, each.clock) for name, each in outcomes.items()}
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
                "payback_years": flow.payback_years,
                "npv": flow.npv,
                "npv_halfwidth": replace(flow, investment=0.0, first_saving=halfwidth).npv,
                "irr": flow.irr,
                **accounts.physical_totals(CONTROLLED),
                "sites": outcome.site_count,
            }
        )
    return pd.DataFrame(rows)
