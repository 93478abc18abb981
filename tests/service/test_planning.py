import os
import signal
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from served import DEMAND, PRICE, demand_kw, state, tariff

from derscen.parallel.local import LocalWorkers
from derscen.series.store import MEASURED, POSTED
from derscen.service import background


def test_a_new_site_moves_to_planning_once_it_has_three_days(client):
    client.store(PRICE, {hour: tariff(hour) for hour in range(-96, 48)})
    client.store(DEMAND, {hour: demand_kw(hour) for hour in range(-71, -1)})
    assert "still being made" in client.decide(state(0))["warnings"][0]
    client.site.background.look()
    answer = client.decide(state(0))
    assert answer["controller"] == "rule" and "has 71 values to fit on" in answer["warnings"][0]

    client.store(DEMAND, {-72: 1})
    client.site.background.look()
    answer = client.decide(state(2, 0))
    assert answer["controller"] == "sddp" and answer["warnings"] == []
    assert answer["inverter"]["battery"]["mode"] == "charge"  # for the dear hours that follow
    assert "charges for later" in client.get("/").text
    assert client.get("/health").json()["plan"]["is_current"]


def test_a_failure_for_want_of_prices_is_not_repeated_once_they_are_posted(client):
    client.store(DEMAND, {hour: demand_kw(hour) for hour in range(-96, 0)})
    client.decide(state(0))
    client.site.background.look()
    assert "Planning failed" in client.post("/decide", json=state(0)).json()["warnings"][0]
    client.store(PRICE, {hour: tariff(hour) for hour in range(48)})
    assert "still being made" in client.decide(state(0))["warnings"][0]
    client.site.background.look()
    assert client.decide(state(0))["controller"] == "sddp"


def test_the_next_plan_is_made_early_and_again_for_a_new_price_but_not_for_a_reading(client):
    client.store_a_past()
    client.decide(state(5))
    client.site.background.look()
    early = client.site.site.plans.last_begun_by(client.site.present_s() + 3600)
    client.store(DEMAND, {5.1: 1})
    client.site.background.look()
    assert client.site.site.plans.last_begun_by(early.first_s) is early

    client.store(PRICE, {6: 0.25})
    client.site.background.look()
    answer = client.decide(state(6))
    assert (answer["controller"], answer["import_price"], answer["warnings"]) == ("sddp", 0.25, [])


def test_a_restart_answers_from_the_stored_plan(serve, client):
    client.store_a_past()
    client.decide(state(0))
    client.site.background.look()
    client.site.close()
    answer = serve().decide(state(1))
    assert answer["controller"] == "sddp" and answer["warnings"] == []


def test_a_call_never_waits_for_machine_code_that_was_not_rehearsed(client, monkeypatch):
    client.store_a_past()
    monkeypatch.setattr(client.site.site, "compiled", {"sddp"})
    monkeypatch.setattr("derscen.live.reply.in_turn", lambda *_: 1 / 0)
    assert len(client.decide(state(0))["plan"]) == 12


def test_concurrent_calls_lose_nothing(client):
    def call(hour):
        client.store(DEMAND, {hour: hour})
        return client.decide(state(1, demand_kw=1))["valid_until"]

    with ThreadPoolExecutor(8) as threads:
        assert len(set(threads.map(call, range(16)))) == 1
    assert client.stored(DEMAND, POSTED) == {hour: hour for hour in range(16)}
    assert client.stored(DEMAND, MEASURED) == {0: 1}


def test_a_worker_that_is_killed_in_planning_stops_neither_answers_nor_later_plans(serve, monkeypatch):
    client = serve(apart=True)
    client.store_a_past()
    client.decide(state(0))
    with monkeypatch.context() as patch:
        patch.setattr(background, "partial", lambda *_: partial(signal.raise_signal, signal.SIGKILL))
        client.site.background.look()
    answer = client.post("/decide", json=state(0)).json()
    assert answer["inverter"]["battery"]["mode"] == "self_consume" and "process died" in answer["warnings"][0]
    client.site.background.look()
    assert client.decide(state(0))["controller"] == "sddp"


def test_a_worker_that_is_killed_while_idle_fails_no_task():
    with LocalWorkers(1) as workers:
        first = workers.run_apart(os.getpid)
        os.kill(first, signal.SIGKILL)
        workers._pool._executor_manager_thread.join()
        assert workers.run_apart(os.getpid) not in (first, os.getpid())
