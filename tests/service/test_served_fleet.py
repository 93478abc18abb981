import pytest
from served import DEMAND, PRICE, at, state

HOSTILE = "a <x>"
SITES = {
    HOSTILE: {},
    "large": {"portfolio.storage.battery.power_kw": 5},
    "broken": {"portfolio.storage.battery.max_kwh": -1},
}


def fleet_state(hours, **keys):
    own = {key: value for key, value in state(hours).items() if key != "time"}
    return {"time": at(hours), "sites": {HOSTILE: own, "large": own | {"demand_kw": 1.5}}, **keys}


@pytest.fixture
def planned(serve):
    client = serve({"sites": SITES})
    client.store_a_past()
    client.decide(fleet_state(0))
    client.site.background.look()
    return client


def test_it_meets_a_request_from_its_sound_sites_and_names_the_other(planned):
    answer = planned.decide(fleet_state(0, request_kw=-3))
    assert {site["controller"] for site in answer["sites"].values()} == {"sddp"}
    assert answer["net_import_kw"] == pytest.approx(-3) and answer["request_cost"] > 0
    assert list(answer["failed_sites"]) == ["broken"] and planned.get("/plan").json() == answer
    health = planned.get("/health").json()
    assert health["planned_sites"] == 2 and list(health["failed_sites"]) == ["broken"]


def test_values_go_to_every_site_or_to_the_one_that_is_named(planned):
    planned.store(f"sites.large.{PRICE}", {0: 0.9})
    planned.site.background.look()
    prices = {name: site["import_price"] for name, site in planned.decide(fleet_state(0))["sites"].items()}
    assert prices == pytest.approx({HOSTILE: 0.1, "large": 0.9})
    assert planned.post(f"/series/sites.nobody.{PRICE}", json={at(0): 1}).status_code == 404


def test_each_site_keeps_its_own_readings(planned):
    planned.decide(fleet_state(1))
    latest_kw = [site.config.series()[DEMAND].stored.rows("measured")[1][-1] for site in planned.site.sites]
    assert latest_kw == [1, 1.5]


def test_its_page_names_the_sites_in_trouble_as_text(planned):
    planned.decide({"time": at(0), "sites": {}})
    page = planned.get("/").text
    assert "a &lt;x&gt;" in page and HOSTILE not in page and "broken" in page
