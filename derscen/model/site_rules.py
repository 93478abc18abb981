"""Limits that span several assets: shared inverters and fuses, and batteries kept apart from the grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from derscen.assets.kind import Expression, Part
from derscen.assets.shared_limit import SharedLimit
from derscen.errors import InputError
from derscen.model.compiled import CompiledModel, SiteRules
from derscen.model.period import AnyPeriod, Built


def require_site_rules(period: AnyPeriod, built: list[Built], limits: Mapping[str, SharedLimit]) -> SiteRules:
    """Add the rules' constraints. Some parts of `built` are given a pair of flows to keep apart."""
    named = {each.name: at for at, each in enumerate(built) if each.name}
    parts = [built[at].part for at in named.values()]
    no_grid_charging = tuple(at for at, part in enumerate(parts) if not part.charges_from_grid)
    no_export = tuple(at for at, part in enumerate(parts) if not part.exports_to_grid)
    if no_grid_charging:
        generated_kw = sum(_output_kw(period, part) for part in parts if not part.all_states)
        period.require(
            sum(period.positive_terms(-parts[at].supply_kw) for at in no_grid_charging) <= generated_kw
        )
    if no_export:
        (meter,) = (each.part.meter for each in built if each.part.meter)
        others = [at for at in range(len(parts)) if at not in no_export]
        period.require(meter.export_kw <= sum(_output_kw(period, parts[at]) for at in others))
        for at in others:  # or one that has no losses could pass on what it takes in the same period
            built[at] = built[at]._replace(part=_one_way_at_a_time(period, parts[at]))

    members = tuple(tuple(named[name] for name in limit.assets) for limit in limits.values())
    totals = [
        period.variable(-most_kw, most_kw)
        for most_kw in (period.profile(each.max_kw) for each in limits.values())
    ]
    for total, own in zip(totals, members, strict=True):
        period.require(total == sum(parts[at].supply_kw for at in own))
    reserved = [at for at, part in enumerate(parts) if part.below_reserve_kwh is not None]
    return SiteRules(
        no_grid_charging=no_grid_charging,
        no_export=no_export,
        shared_parts=members,
        shared_columns=tuple(period.columns(totals).tolist()),
        reserved_parts=tuple(reserved),
        reserve_columns=tuple(period.columns(parts[at].below_reserve_kwh for at in reserved).tolist()),
    )


def require_room_for_fixed_loads(model: CompiledModel, names: Sequence[str]) -> None:
    """A load that must run cannot be shed on its own, so it has to fit within any limit that it shares."""
    rules, least_drawn_kw = model.layout.rules, np.maximum(-model.supply_ranges_kw[1], 0)
    for name, parts, column in zip(names, rules.shared_parts, rules.shared_columns, strict=True):
        drawn_kw, most_kw = least_drawn_kw[:, parts].sum(axis=1), model.upper[:, column]
        if (drawn_kw > most_kw)[at := (drawn_kw - most_kw).argmax()]:
            raise InputError(
                f"portfolio.shared_limits.{name}.max_kw: {most_kw[at]:g} kW is below the {drawn_kw[at]:g} kW "
                "that its assets must draw. Raise it, or take a load out of its assets."
            )


def _output_kw(period: AnyPeriod, part: Part) -> Expression:
    """What a part gives, leaving aside what it draws. A load that is put off gives nothing."""
    is_load = not (isinstance(part.sheddable_kw, int | float) and part.sheddable_kw == 0)
    return 0.0 if is_load else period.positive_terms(part.supply_kw)


def _one_way_at_a_time(period: AnyPeriod, part: Part) -> Part:
    flows = [period.variables_in(period.positive_terms(sign * part.supply_kw)) for sign in (-1, 1)]
    is_pair = [len(each) for each in flows] == [1, 1] and not isinstance(_output_kw(period, part), float)
    return replace(part, exclusive=(flows[0][0], flows[1][0])) if is_pair and not part.exclusive else part
