"""The built manual, opened from disk in a real browser."""

import subprocess
import sys

import pytest
from studies import ROOT

pytestmark = pytest.mark.slow

# Whatever passes the page's edge, has to be scrolled, or failed to load or to be typeset.
FAULTS = """() => [...document.querySelectorAll("article :not(svg *)")].filter(each => {
    const box = each.getBoundingClientRect(), isScrolled = getComputedStyle(each).overflowX != "visible";
    if (box.width < 2 || each.closest("nav")) return false;
    return box.right > innerWidth + 1 || box.left < -1 || each.naturalWidth === 0
        || (isScrolled && each.scrollWidth > each.clientWidth + 1) || each.matches(".arithmatex");
}).map(each => each.outerHTML.slice(0, 150))"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    subprocess.run([sys.executable, "-m", "mkdocs", "build", "-qd", folder], cwd=ROOT, check=True)
    return folder


def test_every_page_fits_a_desktop_and_a_phone_and_search_needs_no_network(browser, site):
    page, requests, errors = browser.new_context(offline=True).new_page(), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    files = sorted(set(site.rglob("*.html")) - {site / "404.html"})
    assert len(files) == len(list((ROOT / "docs").rglob("*.md"))) + 1  # the README is the first page
    for file in files:
        page.goto(file.as_uri())
        for width in (1280, 800, 360):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(FAULTS) == [], (file.name, width)

    page.set_viewport_size({"width": 1280, "height": 800})
    page.locator("input[name=query]").press_sequentially("payback")
    page.locator(".md-search-result__link[href*='size-a-battery']").first.wait_for(state="attached")
    assert not errors and not [url for url in requests if not url.startswith(("file:", "blob:", "data:"))]
