"""What a user must know about a backtest's data and schedules. Each cause is said once."""

from collections.abc import Mapping, Sequence

import numpy as np

from derscen.clock import iso
from derscen.config import GivenPrice
from derscen.data.loading import shedding_warnings
from derscen.data.scenarios import Scenarios
from derscen.model.compiled import CompiledModel, Layout
from derscen.model.labels import SHED_READING
from derscen.schema.wording import counted, listed, rounded
from derscen.simulate.planner import Planner, Refit
from derscen.simulate.schedule import Schedule, below_reserve


def backtest_warnings(
    planner: Planner, whole: CompiledModel, happened: Scenarios, fits: Sequence[Refit]
) -> list[str]:
    records, config, clock = planner.records, planner.records.config, whole.clock
    warnings = [*records.warnings, *(warning for fit in fits for warning in fit.models.warnings)]
    for key, periods in records.gaps(clock).items():
        if len(periods):
            warnings.append(
                f"{key} has gaps in {len(periods):,} of {counted(clock.count, 'period')}, from "
                f"{iso(clock.starts_s[periods[0]])}. Short gaps are filled with the last value, and longer "
                "ones from the same time on earlier days. Every method is replayed on the same values."
            )
    for key in (series.forecast_key for series in config.histories().values()):
        if key in records.by_key and (missing := np.isnan(records.by_key[key].over(clock)).sum()):
            warnings.append(
                f"{key} has no value in {missing:,} of {counted(clock.count, 'period')}. In those periods, "
                "plans use the baseline forecast from the history."
            )
    warnings += _foresight_warnings(planner)
    if isinstance(config.uncertainty.price, GivenPrice):
        warnings.append(
            "uncertainty.price gives a price model but no price history to replay, so the backtest's bills "
            "use the prices in portfolio.grid."
        )
    if len(whole.layout.states) and not all(fit.past.count for fit in fits):
        warnings.append(
            "There is too little data before backtest.start to tune the baseline controllers, so they begin "
            "untuned. To tune them from the start, give earlier data or move backtest.start later."
        )
    if config.portfolio.demand and not config.portfolio.demand.is_always_served:
        warnings += shedding_warnings(
            config.portfolio.demand.shedding_cost, whole.prices_at(slice(None), happened.price_offsets[0])[0]
        )
    return warnings


def _foresight_warnings(planner: Planner) -> list[str]:
    config = planner.records.config
    specs = config.series()
    return [
        f"{series.forecast_key} does not say when its values became known, so the backtest knows them all "
        "from the start. That foresight may overstate the savings. Set "
        f'{series.forecast_key}.published_at to the time on the day before, such as "16:00", or '
        f"{series.forecast_key}.issue_column to the column of the times of issue."
        for series in config.histories().values()
        if (spec := specs.get(series.forecast_key))
        and spec.published_at is None
        and spec.issue_column is None
        and series.key not in planner.own_forecasters
    ]


def shed_warnings(model: CompiledModel, schedules: Mapping[str, Schedule]) -> list[str]:
    reading = model.layout.readings.index(SHED_READING)
    shed_kwh = {
        method: each.readings[0, :, reading].sum() * model.hours for method, each in schedules.items()
    }
    who = [f"{method} {rounded(kwh)}" for method, kwh in shed_kwh.items() if kwh > 0]
    return [f"Some demand was shed. In kWh, by method: {', '.join(who)}."] if who else []


def reserve_warnings(model: CompiledModel, schedules: Mapping[str, Schedule]) -> list[str]:
    counts = {
        method: int(below_reserve(model, 0, each).any(axis=1).sum()) for method, each in schedules.items()
    }
    who = [f"{method} in {count:,}" for method, count in counts.items() if count]
    text = (
        "A battery fell below its reserve, to serve demand or because it could not charge. Number of "
        "periods below the reserve, by method"
    )
    return [f"{text}: {', '.join(who)}."] if who else []


def missed_level_warnings(layout: Layout, schedules: Mapping[str, Schedule]) -> list[str]:
    misses = {method: each.misses[0] for method, each in schedules.items() if each.misses.any()}
    warnings = []
    for quantity in dict.fromkeys(label.quantity for label in layout.states):
        states = layout.states_of(quantity)
        counts = {method: int(each[:, states].any(axis=1).sum()) for method, each in misses.items()}
        if any(counts.values()):
            worst = np.max([each[:, states].max(axis=0) for each in misses.values()], axis=0)
            who = ", ".join(f"{method} in {count:,}" for method, count in counts.items() if count)
            warnings.append(
                f"{listed([layout.states[state].key for state in states[worst > 0]])} could not stay within "
                f"the required limits, and violated them by up to {rounded(worst.max(), 3)} "
                f"{layout.state_units[states[0]]}. The costs include no penalty for this. Number of periods "
                f"with a violation, by method: {who}."
            )
    return warnings
