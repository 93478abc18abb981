"""The service in this process, on small synthetic sites."""

from contextlib import closing, contextmanager
from copy import deepcopy

from starlette.testclient import TestClient

from derscen.clock import HOUR_S, iso
from derscen.config import config_from
from derscen.results.folder import ResultsFolder
from derscen.service.routes import app_for
from derscen.service.site import service_for

PRICE, DEMAND = "portfolio.grid.import_price", "portfolio.demand.history"
SOLAR = "portfolio.solar.roof.history"
MONDAY_S = 1736121600  # 2025-01-06T00:00Z
FAULTS = ("Deciding failed", "could not be", "Planning failed")
NEW_SITE = {
    "name": "cottage",
    "currency": "GBP",
    "horizon": {"periods": 12, "step_hours": 1, "timezone": "Europe/London"},
    "operation": {"control": "follow", "replan_hours": 6, "fit_days": 7},
    "portfolio": {
        "grid": {
            "import_limit_kw": 14,
            "import_price": {"posted": True},
            "export_limit_kw": 5,
            "export_price": 0.05,
        },
        "demand": {"history": {"posted": True}},
        "storage": {"battery": {"max_kwh": 8, "initial_kwh": 4, "power_kw": 3}},
    },
}


def new_site(values=None):
    return config_from(deepcopy(NEW_SITE), values)


def at(hours):
    return iso(MONDAY_S + round(hours * HOUR_S))


def state(hours, level_kwh=4, **readings):
    return {"time": at(hours), "storage_kwh": {"battery": level_kwh}, "demand_kw": 1, **readings}


def tariff(hour):
    return 0.4 if 3 <= hour % 12 < 6 else 0.1


def demand_kw(hour):
    return 1 + hour * 7 % 5 / 10


class Client(TestClient):
    """The planner's thread is not started: `site.background.look()` plans in its place."""

    def __init__(self, site, token):
        super().__init__(app_for(site, token), base_url="http://127.0.0.1:8040")
        self.site = site

    def store(self, key, by_hour):
        response = self.post(f"/series/{key}", json={at(hour): value for hour, value in by_hour.items()})
        assert response.status_code == 200, response.text
        return response.json()

    def store_a_past(self):
        self.store(PRICE, {hour: tariff(hour) for hour in range(-96, 48)})
        self.store(DEMAND, {hour: demand_kw(hour) for hour in range(-96, 0)})

    def decide(self, body):
        """Any failure gives a fallback answer, so its warning must be looked for."""
        response = self.post("/decide", json=body)
        assert response.status_code == 200, response.text
        answer = response.json()
        assert not [each for each in answer["warnings"] if any(fault in each for fault in FAULTS)]
        return answer

    def stored(self, key, source):
        times_s, values = self.site.config.series()[key].stored.rows(source)
        return dict(zip(((times_s - MONDAY_S) / HOUR_S).tolist(), values.tolist(), strict=True))


@contextmanager
def served(config, folder, token=None):
    with closing(service_for(config, ResultsFolder(folder))) as site, Client(site, token) as client:
        yield client
