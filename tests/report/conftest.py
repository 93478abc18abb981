"""Two days at a site so plain that every figure of its report can be worked out by hand.

Power costs 0.10 before noon and 0.30 after, so a steady 10 kW costs 48 a day. Each day the batteries move
10 and 5 kWh to the afternoon. The van comes back at 14:00 short of 10 kWh, and needs them only once more.
"""

from types import SimpleNamespace

import pytest
from sites import known_site

import derscen

NAMES = SimpleNamespace(
    study="</title><script>document.title='ran'</script>",
    battery="=SUM(A1)",
    van='<a href="#x">%{y}</a></script>&amp;',
    controller="<img src=x onerror=\"document.title='ran'\">",
)


@pytest.fixture(scope="session")
def names():
    return NAMES


@pytest.fixture(scope="session")
def plain_site(tmp_path_factory):
    prices = [{"from": "00:00", "to": "12:00", "value": 0.1}, {"value": 0.3}]
    trip = {"leaves": "08:00", "returns": "14:00", "needs_kwh": 40, "uses_kwh": 10}
    config = {
        "name": NAMES.study,
        "horizon": {"periods": 24, "step_hours": 2, "timezone": "Europe/Berlin"},
        "operation": {"fit_days": 2},
        "portfolio": {
            "grid": {"import_limit_kw": 100, "import_price": {"timetable": prices}},
            "demand": {"load_kw": 10},
            "storage": {
                NAMES.battery: {"max_kwh": 10, "initial_kwh": 0, "power_kw": 5},
                "small": {"max_kwh": 5, "initial_kwh": 0, "power_kw": 5, "wear_cost": 0.05},
            },
            "vehicles": {NAMES.van: {"max_kwh": 40, "initial_kwh": 40, "charge_kw": 10, "trips": [trip]}},
        },
        "backtest": {"start": "2021-01-31", "end": "2021-02-01"},
    }
    study = derscen.Study(config, out=tmp_path_factory.mktemp("plain"))
    results = study.backtest({NAMES.controller: lambda state: {"storage_kw": {"small": 1}}})
    page, *tables = study.report(csv=True)
    return SimpleNamespace(
        study=study, results=results, page=page, tables={path.stem: path for path in tables}
    )


@pytest.fixture(scope="session")
def sized_site(tmp_path_factory):
    """A day's bill is 33, of which each kWh of battery saves 0.30, up to 30 kWh."""
    sizes = {"none": None, NAMES.van: 10, "best": 20, "too large": 40}
    options = {
        name: {"investment": 400 * kwh, "set": {"portfolio.storage.b.max_kwh": kwh}}
        if kwh
        else {"set": {"portfolio.storage.b": None}}
        for name, kwh in sizes.items()
    }
    config = known_site(compare={"years": 5, "discount_rate": 0, "options": options})
    study = derscen.Study(config, out=tmp_path_factory.mktemp("sized"))
    study.compare()
    return study.report()[0]


@pytest.fixture(scope="session")
def three_sites(tmp_path_factory):
    sizes = {"site 10": 10, "site 9": 9, NAMES.van: 20, "broken": -1}
    config = known_site(sites={name: {"portfolio.storage.b.max_kwh": kwh} for name, kwh in sizes.items()})
    config["backtest"]["methods"] = ["sddp"]
    study = derscen.Study(config, out=tmp_path_factory.mktemp("sites"))
    study.backtest()
    return study.report()[0]
