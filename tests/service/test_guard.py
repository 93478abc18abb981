import socket

import pytest
from served import DEMAND, at, new_site

from derscen.errors import InputError
from derscen.results.folder import ResultsFolder
from derscen.series.store import POSTED
from derscen.service import run
from derscen.service.guard import MOST_BODY_BYTES, TOKEN_VARIABLE

SERIES, VALUES = f"/series/{DEMAND}", {at(0): 1}
JSON = {"Content-Type": "application/json"}


def statuses(client, **options):
    """Of a read and of a write. A refused write must store nothing."""
    found = client.get("/health", **options).status_code, client.post(SERIES, json=VALUES, **options)
    assert found[1].is_success or not client.stored(DEMAND, POSTED)
    return found[0], found[1].status_code


def test_with_a_token_every_route_needs_it(serve):
    client = serve(token="s3cret")
    paths = "/", "/plan", "/docs", "/openapi.json", "/static-offline-docs/swagger-ui.css", "/nowhere"
    assert {client.get(path).status_code for path in paths} == {401}
    for wrong in b"", b"Bearer", b"Bearer s3cre", b"s3cret", b"Bearer \xe9", b"Basic !!", b"Basic \xe9":
        assert statuses(client, headers={b"Authorization": wrong}) == (401, 401)
    assert statuses(client, headers={"Authorization": "Bearer s3cret", "Host": "pi.example"}) == (200, 200)


def test_the_token_as_a_password_allows_only_reading(serve):
    client = serve(token="s3cret")
    assert "Basic" in client.get("/").headers["WWW-Authenticate"]
    assert statuses(client, auth=("anyone", "wrong")) == (401, 401)
    assert statuses(client, auth=("anyone", "s3cret")) == (200, 401)


@pytest.mark.parametrize("token", [None, "s3cret"])
def test_a_page_on_another_site_is_refused(serve, token):
    client = serve(token=token)
    client.headers["Authorization"] = "Bearer s3cret"
    for origin in "https://other.example", "http://127.0.0.1:8041", "http://127.0.0.1:8040.example", "null":
        assert statuses(client, headers={"Origin": origin}) == (403, 403)
    for site in "cross-site", "same-site":
        assert statuses(client, headers={"Sec-Fetch-Site": site, "Sec-Fetch-Dest": "iframe"}) == (403, 403)
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    assert statuses(client, headers=link) == (200, 403)
    own = {"Origin": "http://127.0.0.1:8040", "Sec-Fetch-Site": "same-origin"}
    assert statuses(client, headers=own) == (200, 200)
    assert "frame-ancestors 'none'" in client.get("/docs").headers["Content-Security-Policy"]


def test_without_a_token_the_host_must_be_loopback(client):
    for host in "other.example", "127.0.0.1.example:8040", "localhost.example", "0.0.0.0", "[::1", "":
        assert statuses(client, headers={"Host": host}) == (403, 403)
    for host in "localhost:8040", "[::1]:8040", "127.0.0.1":
        assert statuses(client, headers={"Host": host}) == (200, 200)


def test_only_json_may_be_posted(client):
    for kind in "text/plain", "application/x-www-form-urlencoded", "text/plain; application/json", "":
        assert statuses(client, headers={"Content-Type": kind}) == (200, 415)
    assert statuses(client, headers={"Content-Type": "Application/JSON; charset=utf-8"}) == (200, 200)


@pytest.mark.parametrize("states_length", [True, False])
def test_a_body_may_be_as_large_as_stated_and_no_larger(client, states_length):
    for size, status in (MOST_BODY_BYTES, 200), (MOST_BODY_BYTES + 1, 413):
        body = b"{}".ljust(size)
        response = client.post(SERIES, content=body if states_length else iter([body]), headers=JSON)
        assert response.status_code == status
        assert ("content-length" in response.request.headers) == states_length


def test_a_stated_length_is_refused_before_the_body_is_read(client):
    for length in str(MOST_BODY_BYTES + 1), "9" * 5000:
        response = client.post(SERIES, content=b"{}", headers=JSON | {"Content-Length": length})
        assert response.status_code == 413


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "192.0.2.1", "pi.example"])
def test_any_host_but_loopback_needs_a_token(monkeypatch, tmp_path, host):
    def refuse_to_bind(*_, **__):
        raise OSError(0, "nothing is bound in this test")

    monkeypatch.setattr(socket, "create_server", refuse_to_bind)
    for token, cause in (" ", "would let other computers control"), ("s3cret", "nothing is bound"):
        monkeypatch.setenv(TOKEN_VARIABLE, token)
        with pytest.raises(InputError, match=cause):
            run.serve(new_site(), ResultsFolder(tmp_path), host, 0)


def test_a_second_service_on_one_folder_is_refused(monkeypatch, tmp_path):
    refusals = []

    def start_another(*_):
        monkeypatch.setattr(run.uvicorn.Server, "run", lambda *_: None)
        with pytest.raises(InputError) as refused:
            run.serve(new_site(), ResultsFolder(tmp_path), "127.0.0.1", 0)
        refusals.append(str(refused.value))

    monkeypatch.setattr(run.uvicorn.Server, "run", start_another)
    monkeypatch.setattr(run.signal, "signal", lambda *_: None)
    monkeypatch.setattr("derscen.service.background.BackgroundPlanner.start", lambda _: None)
    run.serve(new_site(), ResultsFolder(tmp_path), "127.0.0.1", 0)
    assert refusals == [f"Another service is using {tmp_path}. Stop it, or choose another folder with --out."]
