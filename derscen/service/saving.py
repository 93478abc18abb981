"""What the batteries saved in a period, from the levels and the powers that were really measured."""

from typing import Any, NamedTuple

import numpy as np

from derscen.live.reply import Reply
from derscen.recursion.orders import CHARGE_COST, DISCHARGE_COST, DROP, GAIN, KEPT


class Opening(NamedTuple):
    """What the first state of a period says. The store keeps it under these names."""

    start_s: int
    step_s: int
    levels: list[float] | None  # of the batteries, if all were read
    batteries: list[list[float]]  # the share kept, the gain and the drop per kW, and the two costs per kW
    import_price: float | None  # of a kW for the period, if the site has any prices yet
    export_price: float
    export_limit_kw: float
    planned_kw: float | None  # the net import without the batteries and the powers that are not yet measured
    load_before_kw: float | None  # those powers' net load in the period before, if all were read

    @classmethod
    def of(cls, reply: Reply, answer: dict[str, Any], knows_period: bool) -> "Opening":
        now, model, layout = reply.now, reply.now.window.model, reply.now.window.model.layout
        before_kw, expected_kw = (now.measured.recent_kw[0, -2:] @ layout.meter_signs).tolist()
        is_read = not np.isin(layout.batteries, reply.reader.unread_states).any()
        terms = now.window.battery_terms[now.period][:, [KEPT, GAIN, DROP, CHARGE_COST, DISCHARGE_COST]]
        is_priced = answer["import_price"] or model.import_prices.any()
        has_powers, net_kw = reply.reader.has_finished_period, reply.decision.net_kw
        planned_kw, load_before_kw = net_kw - expected_kw, before_kw if has_powers else None
        if knows_period:  # the state's powers are this period's own, so the next state adds none
            has_powers &= not any(np.isnan(kw[-1]) for kw in reply.reader.powers_kw.values())
            planned_kw, load_before_kw = net_kw, 0.0
        return cls(
            start_s=int(model.clock.starts_s[now.period]),
            step_s=model.clock.step_s,
            levels=now.levels[0, layout.batteries].tolist() if is_read else None,
            batteries=terms.tolist(),
            import_price=answer["import_price"] * model.hours if is_priced else None,
            export_price=answer["export_price"] * model.hours,
            export_limit_kw=float(model.upper[now.period, layout.exported]),
            planned_kw=planned_kw if has_powers or not knows_period else None,
            load_before_kw=load_before_kw,
        )


def saving_between(period: Opening, after: Opening) -> float | None:
    """The period's bill with idle batteries, less its real one. None if a reading or a price is missing."""
    if not (period.levels and after.levels) or len(period.levels) != len(after.levels):
        return None
    if (price := period.import_price) is None or period.planned_kw is None or after.load_before_kw is None:
        return None
    kept, gain, drop, charge_cost, discharge_cost = np.array(period.batteries).T
    changes = np.array(after.levels) - kept * np.array(period.levels)
    charged_kw, discharged_kw = np.maximum(changes, 0) / gain, np.maximum(-changes, 0) / drop
    wear = charged_kw @ charge_cost + discharged_kw @ discharge_cost

    def bill(meter_kw: float) -> float:
        exported_kw = min(max(-meter_kw, 0.0), period.export_limit_kw)
        return price * max(meter_kw, 0.0) - max(period.export_price, 0.0) * exported_kw

    idle_kw = period.planned_kw + after.load_before_kw
    return float(bill(idle_kw) - bill(idle_kw + (charged_kw - discharged_kw).sum()) - wear)
