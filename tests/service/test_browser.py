"""The service's pages in headless Chromium."""

import socket
import threading
from contextlib import contextmanager

import pytest
import uvicorn
from served import DEMAND, at, state
from starlette.responses import HTMLResponse

from derscen.series.store import POSTED

pytestmark = pytest.mark.slow

CALLS = """async ([url, path, body]) => {
    const json = {"Content-Type": "application/json"};
    const read = (path, options) => fetch(url + path, options).then(each => each.text(), () => "");
    return [
        await read("/plan"),
        await read("/plan", {mode: "no-cors"}),
        await read(path, {method: "POST", body, headers: json}),
        await read(path, {method: "POST", body, mode: "no-cors"}),
    ];
}"""


@contextmanager
def listening(app):
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]])
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def url(client):
    client.store_a_past()
    client.decide(state(0))
    client.site.background.look()
    client.decide(state(1, 3))
    client.decide(state(2, 2, export_price="unavailable"))
    with listening(client.app) as url:
        yield url


@contextmanager
def opened(browser, url, path, **options):
    """Fails if the page asks for anything from elsewhere, which is never sent, or logs an error."""
    page, faults = browser.new_page(**options), []
    page.set_default_timeout(120_000)
    page.route(lambda each: not each.startswith(f"{url}/"), lambda route: route.abort())
    page.on("requestfailed", lambda request: faults.append(request.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.goto(url + path)
    yield page
    page.close()
    assert not faults


@pytest.mark.parametrize("width", [375, 1280])
def test_the_page_fits_the_screen(browser, url, width):
    with opened(browser, url, "/", viewport={"width": width, "height": 740}, is_mobile=width < 500) as page:
        page.locator("summary").click()
        assert page.locator("details tr").count() == 11 and page.locator("svg").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert "up to date" in page.locator(".inputs").inner_text()


def test_the_apis_page_works_offline_and_can_post(browser, url, client):
    with opened(browser, url, "/docs") as page:
        page.locator(".opblock-summary-path", has_text="/series").click()
        page.get_by_role("button", name="Try it out").click()
        page.get_by_placeholder("key").fill(DEMAND)
        page.get_by_role("button", name="Execute").click()
        assert '"stored": 1' in page.locator(".live-responses-table").inner_text()
    assert 0.04 in client.stored(DEMAND, POSTED).values()


def test_a_page_from_another_port_can_neither_post_nor_read(browser, url, client):
    call = [url, f"/series/{DEMAND}", f'{{"{at(9)}": 1}}']
    with listening(HTMLResponse(f'<iframe src="{url}/"></iframe>')) as other, browser.new_page() as page:
        page.goto(other)
        assert "cottage" not in page.frames[1].content()
        assert page.evaluate(CALLS, call) == [""] * 4
        assert 9 not in client.stored(DEMAND, POSTED)

        page.goto(f"{url}/health")  # the same calls work from the service's own origin
        assert "inverter" in page.evaluate(CALLS, call)[0] and 9 in client.stored(DEMAND, POSTED)
