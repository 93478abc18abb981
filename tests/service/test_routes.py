import json
import math
import sqlite3

import pytest
from served import DEMAND, FAULTS, PRICE, at, state

from derscen.series.store import MEASURED, POSTED

JSON = {"Content-Type": "application/json"}
MARKET = "uncertainty.price.history"


def test_a_new_site_answers_by_self_consumption_and_keeps_its_answer_over_a_restart(serve):
    client = serve()
    assert client.get("/plan").status_code == 404
    assert "Waiting for the first state" in client.get("/").text
    answer = client.decide(state(0, "50%"))
    order = {"mode": "self_consume", "grid_target_kw": 0, "min_kw": -3, "max_kw": 3}
    assert answer["inverter"] == {"battery": order} and answer["valid_until"] == at(1)
    assert client.get("/plan").json() == answer
    client.site.close()
    assert serve().get("/plan").json() == answer


def test_posts_replace_values_and_say_what_they_left_out(client):
    assert client.store(PRICE, {0: 0.1, 1: "0.2"}) == {"stored": 2, "unit": "GBP/kWh", "warnings": []}
    reply = client.store(PRICE, {0: None, 1: 0.3, 2: "unavailable"})
    assert reply["stored"] == 1 and "Left out 2 times" in reply["warnings"][0]
    assert client.stored(PRICE, POSTED) == {0: 0.1, 1: 0.3}


def test_a_posted_value_with_a_unit_is_told_where_the_unit_goes(client):
    response = client.post(f"/series/{PRICE}", json={at(0): "25 p/kWh"})
    assert response.status_code == 400 and "set the series' `unit`" in response.json()["problems"][0]


def test_one_malformed_value_refuses_the_whole_post(client):
    response = client.post(f"/series/{PRICE}", json={at(0): 0.1, at(1): "dear"})
    assert response.status_code == 400 and "'dear' is not a number" in response.json()["problems"][0]
    assert client.stored(PRICE, POSTED) == {}


def test_times_without_an_offset_are_local_and_a_repeated_one_is_warned_of(client):
    body = {"2025-01-06 01:00": 1, "6 Jan 2025 02:00": 2, "2025-01-06T04:00+01:00": 3, "2025-07-07T01:00": 4}
    assert client.post(f"/series/{DEMAND}", json=body).json()["warnings"] == []
    assert client.stored(DEMAND, POSTED) == {1: 1, 2: 2, 3: 3, 26 * 7 * 24: 4}
    assert "clock change" in client.post(f"/series/{DEMAND}", json={"2025-10-26T01:30": 1}).text


@pytest.mark.parametrize(
    ("path", "status", "fix"),
    [
        ("/series/portfolio.grid.import_prise", 404, f"Did you mean {PRICE}?"),
        ("/nowhere", 404, "Use POST /decide"),
        ("/plan", 405, "Use POST /decide"),
    ],
)
def test_a_wrong_address_is_pointed_to_the_right_one(client, path, status, fix):
    response = client.post(path, json={})
    assert response.status_code == status and fix in response.json()["problems"][0]


def test_readings_extend_the_history_unless_they_are_set_aside(client):
    client.decide(state(2, demand_kw=[0.5, 0.7]))
    client.decide(state(3, demand_kw=65535))
    client.decide(state(4, demand_kw="unavailable"))
    client.decide(state(5, demand_kw="900 W"))
    assert client.stored(DEMAND, MEASURED) == {0: 0.5, 1: 0.7, 4: 0.9}


def test_a_states_price_extends_the_markets_history(serve):
    client = serve({PRICE: 0.06, "uncertainty.price": {"kind": "markov", "history": {"posted": True}}})
    client.decide(state(0, import_price=0.1))
    client.decide(state(1, import_price=None))
    client.decide(state(2, import_price=65535))
    assert client.stored(MARKET, MEASURED) == {0: pytest.approx(0.04)}


@pytest.mark.parametrize(
    ("on_change", "posts"), [(False, {11: 1, 11.5: 3}), (True, {0: 2})], ids=["samples", "held"]
)
def test_a_power_that_a_state_leaves_out_is_taken_from_the_posts(serve, on_change, posts):
    client = serve({f"{DEMAND}.on_change": on_change})
    client.store(DEMAND, posts)
    answer = client.decide({"time": at(12), "storage_kwh": {"battery": 4}})
    assert answer["storage_kw"]["battery"] == pytest.approx(-2)
    assert "lacks a reading" not in str(answer["warnings"]) and client.stored(DEMAND, MEASURED) == {}


def test_an_answer_says_so_if_its_readings_are_not_stored(serve):
    client = serve({"portfolio.grid.import_limit_kw": {"posted": True}})
    warnings = client.post("/decide", json=state(0)).json()["warnings"]
    assert "could not be modelled" in warnings[-2] and "are not stored" in warnings[-1]
    assert "self_consume" in client.get("/plan").text and client.get("/").status_code == 200


def test_health_gives_each_series_age_by_the_latest_state(client):
    client.store(PRICE, {10: 0.1})
    client.decide(state(8))
    health = client.get("/health").json()
    assert health["plan"] is None and health["data"][DEMAND]["until"] == at(8)
    assert health["data"][PRICE]["until"] == at(11) and not health["data"][PRICE]["is_stale"]
    client.decide(state(60, demand_kw=None))
    assert [each["is_stale"] for each in client.get("/health").json()["data"].values()] == [True, True]


def test_the_description_lists_every_route(client):
    paths = client.get("/openapi.json").json()["paths"]
    assert set(paths) == {"/", "/decide", "/health", "/plan", "/series/{key}"}
    assert "swagger" in (page := client.get("/docs").text) and "https://" not in page


def test_a_store_that_cannot_be_written_refuses_posts_but_not_answers(client):
    client.site.journal._connection.execute("PRAGMA query_only = ON")
    response = client.post(f"/series/{PRICE}", json={at(0): 0.1})
    assert response.status_code == 503 and "nothing is stored" in response.text
    assert sum("nothing is stored" in each for each in client.decide(state(0))["warnings"]) == 1
    client.site.journal.close()
    with pytest.raises(sqlite3.Error):
        client.site.journal.saving()
    assert client.get("/").status_code == 503


@pytest.mark.parametrize("path", ["/decide", f"/series/{DEMAND}"])
def test_a_body_that_is_no_json_object_is_refused(client, path):
    bodies = [b"", b"{", b"\xff\xfe\xfd", b"[]", b"null", b"NaN", b'"\\ud800"', b"9" * 5000, b"[" * 100_000]
    for body in [*bodies, b'{"a":' * 100_000, b'{"\\ud800": 1}', b'{"\xed\xa0\x80": 1}']:
        response = client.post(path, content=body, headers=JSON)
        assert response.status_code == 400 and response.json()["problems"], body[:20]


def test_absurd_times_are_refused_and_leave_the_clock_and_the_store_alone(client):
    times = ["0001-01-01T00:00+14:00", "1970-01-01T00:00Z", "2199-01-01", "9999-12-31T23:59-12:00", ""]
    for time in [*times, "2025-02-30T00:00Z", "2025-01-06T00:00+99:00", "\ud800", "1736121600", "9" * 5000]:
        for path, body in ("/decide", state(0) | {"time": time}), (f"/series/{DEMAND}", {time: 1}):
            assert client.post(path, content=json.dumps(body), headers=JSON).status_code == 400, time
    assert client.site.latest is None and not client.stored(DEMAND, MEASURED) | client.stored(DEMAND, POSTED)


@pytest.mark.parametrize("is_planned", [False, True])
def test_odd_values_are_refused_or_set_aside_and_break_nothing(client, is_planned):
    client.store_a_past()
    client.decide(state(0))
    if is_planned:
        client.site.background.look()
    nested = json.loads("[" * 200 + "]" * 200)
    odd = [math.nan, -math.inf, 1e308, -(10**400), "9" * 5000, "1e999%", "\ud800", " ", True, [], {}, nested]
    for value in odd:
        states = [state(1) | {key: value} for key in ("time", "demand_kw", "import_price", "export_price")]
        calls = [("/decide", each) for each in (*states, state(1, value), state(1, storage_kwh=value))]
        for path, body in [*calls, (f"/series/{DEMAND}", {at(5): value})]:
            response = client.post(path, content=json.dumps(body), headers=JSON)
            assert response.status_code in (200, 400), body
            assert not any(fault in response.text for fault in FAULTS), response.json()["warnings"]
    assert [client.get(path).status_code for path in ("/", "/plan", "/health")] == [200] * 3
    assert client.stored(DEMAND, MEASURED) == {-1: 1, 0: 1} and 5 not in client.stored(DEMAND, POSTED)


def test_a_refusal_lists_only_the_first_problems(client):
    junk = {f"key {number}": 1 for number in range(200)}
    assert len(client.post("/decide", json=state(0) | junk).json()["problems"]) == 20
    assert len(client.post(f"/series/{DEMAND}", json=junk).json()["problems"]) == 6
