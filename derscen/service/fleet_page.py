"""The service's page for the people who run a fleet."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from derscen.service.page import template_of
from derscen.service.site import ServedFleet

SHARES = 0.25, 0.5, 0.75, 1.0  # of the most that the fleet could move


def fleet_page_of(service: ServedFleet) -> str:
    config, present_s = service.config, service.present_s()
    answer, zone = service.latest.answer if service.latest else None, ZoneInfo(config.horizon.timezone)
    plans = [site.plans.last_begun_by(present_s) for site in service.sites]
    return template_of("fleet_page.html").render(
        name=config.name,
        currency=config.currency,
        zone=config.horizon.timezone,
        answer=answer,
        is_expired=bool(answer and datetime.fromisoformat(answer["valid_until"]).timestamp() <= present_s),
        site_count=len(config.sites),
        planned_count=sum(bool(plan and present_s < plan.next_plan_s) for plan in plans),
        rows=_curve_rows(answer["flexibility"]) if answer else [],
        local=lambda time, form="%H:%M": datetime.fromisoformat(time).astimezone(zone).strftime(form),
    )


def _curve_rows(curve: list[dict[str, float]]) -> list[tuple[float, float]]:
    """Some net imports, evenly spaced each way from the one that costs least, and what each would cost."""
    nets_kw, costs = np.array([(point["net_import_kw"], point["cost"]) for point in curve]).T
    free_kw = nets_kw[costs == costs.min()]
    ends = (free_kw[0], nets_kw[0]), (free_kw[-1], nets_kw[-1])
    shown_kw = np.unique([near + share * (far - near) for near, far in ends for share in (0, *SHARES)])
    return list(zip(shown_kw, np.interp(shown_kw, nets_kw, costs), strict=True))
