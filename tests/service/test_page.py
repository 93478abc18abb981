import re

import pytest
from served import DEMAND, PRICE, at, state

BATTERY = "portfolio.storage.battery"


def text_of(client):
    response = client.get("/")
    assert response.status_code == 200
    return " ".join(re.sub("<[^>]*>", " ", response.text).split())


@pytest.mark.parametrize(
    ("control", "loads_kw"), [("follow", [1, 0.5, 3, 1]), ("known", [0.5, 3, 1, 2])], ids=["follow", "known"]
)
def test_the_saving_is_what_the_measured_levels_and_powers_give(serve, control, loads_kw):
    losses = {f"{BATTERY}.charge_efficiency": 0.8, f"{BATTERY}.discharge_efficiency": 0.5}
    client = serve({"operation.control": control, **losses})
    client.store(PRICE, {0: 0.1, 1: 0.5, 2: 0.3, 3: 0.2})
    for hour, (level_kwh, load_kw) in enumerate(zip([6, 8, 4, 1], loads_kw, strict=True)):
        client.decide(state(hour, level_kwh, demand_kw=load_kw))
        client.decide(state(hour + 0.5, 5, demand_kw=load_kw))  # only a period's first state counts
    # It buys 2.5 kWh, then covers 2 kWh of a load of 3, then covers a load of 1 and exports 0.5.
    assert client.site.journal.saving().total == pytest.approx(-2.5 * 0.1 + 2 * 0.5 + 0.3 + 0.5 * 0.05)
    assert re.search(r"Saved so far 1\.0[78] GBP .* over 3 measured hours since 06 Jan 2025", text_of(client))


def test_the_saving_includes_wear(serve):
    client = serve({PRICE: 0.3, f"{BATTERY}.wear_cost": 0.02})
    for hour, level_kwh in enumerate([4, 5, 4]):
        client.decide(state(hour, level_kwh))
    assert "Saved so far -0.02 GBP" in text_of(client)


def test_a_period_with_no_price_level_or_power_counts_for_nothing(client):
    client.decide(state(0))
    client.store(PRICE, dict.fromkeys(range(9), 0.3))
    for each in state(1, 3), state(2, None), state(3, 2), state(4, 1, demand_kw=None), state(6, 0):
        client.decide(each)
    assert "Nothing is measured yet" in text_of(client)


def test_freshness_is_in_plain_words(client):
    assert "Import price no values yet Demand readings no values yet" in text_of(client)
    client.store(PRICE, {11: 0.2})
    client.store(DEMAND, {1.2: 1})
    client.decide(state(1.25))
    assert "Import price known until Mon 12:00 Demand readings up to date" in text_of(client)
    client.decide(state(15, demand_kw=None))
    assert "Import price ran out 3 hours ago Demand readings 13 hours old" in text_of(client)


def test_a_large_battery_is_described_without_exponents(serve):
    client = serve({BATTERY: {"max_kwh": 1e5, "initial_kwh": 0, "power_kw": 5e4}})
    client.decide(state(0, 60_001))
    assert "It is expected to end this period with 60,000 kWh." in text_of(client)


def test_names_and_readings_stay_text(serve):
    name = "<script>alert(1)</script>"
    battery, solar = {"max_kwh": 8, "initial_kwh": 4, "power_kw": 3}, {"capacity_kw": 4}
    assets = {
        "portfolio.storage": {name: battery},
        "portfolio.solar": {f"{name}2": solar | {"history": {"posted": True}}},
    }
    client = serve({"name": name, "currency": "<b>", **assets})
    client.store(f"portfolio.solar.{name}2.history", {0: 1})
    client.decide({"time": at(1), "storage_kwh": {name: None}, "demand_kw": 1})
    response = client.get("/")
    assert "<script" not in response.text and "<b>" not in response.text
    # In the title, the heading, the order, a warning and the inputs.
    assert response.text.count("&lt;script&gt;alert(1)") == 5
    assert "default-src 'none'" in response.headers["Content-Security-Policy"]
    assert name not in client.get("/docs").text
