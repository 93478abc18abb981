"""How old a served site's plan and data are."""

import time
from contextlib import suppress
from typing import Any

from derscen import __version__
from derscen.clock import iso
from derscen.errors import InputError
from derscen.live.plans import STALE_S
from derscen.series.store import MEASURED, POSTED
from derscen.service.site import ServedFleet, Service
from derscen.service.stored_site import StoredSite


def health_of(service: Service) -> dict[str, Any]:
    present_s, latest = service.present_s(), service.latest
    sites = {site.name: _site_health(site, present_s) for site in service.sites}
    health = {
        "status": "ok",
        "version": __version__,
        "time": iso(present_s),
        "is_planning": service.background.is_busy,
        "state_age_s": round(time.time() - latest.answered_s) if latest else None,
    }
    if not isinstance(service, ServedFleet):
        return health | sites[""]
    planned = sum(bool(each["plan"] and each["plan"]["is_current"]) for each in sites.values())
    return health | {"planned_sites": planned, "failed_sites": service.fleet.failures, "sites": sites}


def _site_health(site: StoredSite, present_s: int) -> dict[str, Any]:
    """The ages of series are by the site's clock. One that reaches into the future has an age below zero."""
    plan, histories, data = site.plans.last_begun_by(present_s), site.config.histories(), {}
    for key, spec in site.config.series().items():
        ends_s = [dict(plan.ends_s).get(key) if plan else None]
        with suppress(InputError):  # planning names a store that cannot be read
            starts_s = [spec.stored.latest_s(source) for source in (POSTED, MEASURED)] if spec.stored else []
            ends_s += [site.period_at(start_s).end_s for start_s in starts_s if start_s is not None]
        end_s = max((each for each in ends_s if each is not None), default=None)
        data[key] = {
            "until": None if end_s is None else iso(end_s),
            "age_s": None if end_s is None else present_s - end_s,
            "is_stale": end_s is None or present_s - end_s >= (STALE_S if key in histories else 0),
        }
    is_current = bool(plan and present_s < plan.next_plan_s)
    return {
        "planning_failure": ". ".join(site.failure) if site.failure else None,
        "plan": plan
        and {
            "from": iso(plan.first_s),
            "until": iso(plan.next_plan_s),
            "age_s": round(time.time() - plan.made_s),
            "is_current": is_current,
        },
        "data": data,
    }
