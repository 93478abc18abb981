"""The report in headless Chromium."""

from contextlib import contextmanager

import pytest

RANGES = "[...document.querySelectorAll('.plot')].map(plot => plot.layout.xaxis.range.join(' to '))"


@contextmanager
def opened(browser, path, **options):
    """Fails if the page asks for anything but itself, or logs an error."""
    page, faults = browser.new_page(offline=True, **options), []
    page.set_default_timeout(300_000)  # a busy machine takes long over the charting library
    page.on("request", lambda request: request.url == path.as_uri() or faults.append(request.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error))
    page.goto(path.as_uri())
    for kind, selector in (("charts", ".plot"), ("graphs", ".graph")):
        if page.locator(f"{selector}, #{kind}").count():
            page.locator(f"body[data-{kind}=drawn]").wait_for()
    yield page
    page.close()
    assert not faults


def point_in(page, title, share):
    """Where a share of the way along a chart lies on the screen."""
    area = page.locator("figure", has_text=title).locator(".nsewdrag")
    area.evaluate("area => area.scrollIntoView({block: 'center'})")
    box = area.bounding_box()
    return box["x"] + share * box["width"], box["y"] + box["height"] / 2


def hover_text(page, title, share):
    page.mouse.move(*point_in(page, title, share))
    return page.locator("figure", has_text=title).locator(".hoverlayer .legend").text_content()


def test_charts_zoom_together_and_show_values_with_names_as_text(browser, plain_site, names):
    with opened(browser, plain_site.page, viewport={"width": 1200, "height": 800}) as page:
        assert set(page.evaluate(RANGES)) == {"2021-01-31 00:00:00.000 to 2021-02-02 00:00:00.000"}
        assert "Sun 31 Jan 2021, 14:00" in (text := hover_text(page, "Price (", 14 / 48)) and "0.300" in text
        assert names.controller[:20] in hover_text(page, "Savings so far", 0.5)

        page.select_option("#controller", "passive")
        assert f"{names.van} : 5.0" in hover_text(page, "Power drawn by", 14 / 48)

        page.mouse.move(*point_in(page, "Stored energy", 0.52))
        page.mouse.down()
        page.mouse.move(*point_in(page, "Stored energy", 0.77), steps=3)
        page.mouse.up()
        price_ticks = page.locator("figure", has_text="Price (").locator(".xtick")
        price_ticks.filter(has_text="Jan 31").wait_for(state="detached", timeout=60_000)
        (zoomed,) = set(page.evaluate(RANGES))
        assert zoomed.startswith("2021-02-01 0") and " to 2021-02-01 1" in zoomed

        page.get_by_role("button", name="Day").click()
        page.get_by_role("button", name="Earlier").click()
        assert set(page.evaluate(RANGES)) == {"2021-01-31 00:00:00.000 to 2021-02-01 00:00:00.000"}

        assert page.locator("h1").text_content() == names.study and page.title().startswith(names.study)
        assert page.locator("img, a:not(nav a)").count() == 0


def test_nothing_scrolls_sideways_on_a_phone(browser, plain_site):
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True}
    with opened(browser, plain_site.page, **phone) as page:
        page.locator("summary").tap()
        assert page.evaluate("document.documentElement.scrollWidth") == 360


@pytest.mark.parametrize(("width", "height"), [(1280, 720), (360, 740)])
@pytest.mark.parametrize(
    ("report", "answers"),
    [
        ("sized_site", ["best option is “best”", "12,045", "9,855", "3.7", "2,950"]),
        ("three_sites", ["3 sites", "198.00", "174.60", "23.40", "Could turn down"]),
    ],
)
def test_the_first_screen_answers_the_question(browser, request, report, answers, width, height):
    with opened(
        browser, request.getfixturevalue(report), viewport={"width": width, "height": height}
    ) as page:
        for answer in answers:
            box = page.get_by_text(answer).last.bounding_box() if " " in answer else None
            box = box or page.get_by_text(answer, exact=True).first.bounding_box()
            assert box["y"] + box["height"] <= height, answer
        assert page.evaluate("document.documentElement.scrollWidth") == width
        assert page.locator(".graph .point").count() and not page.locator("img, a:not(nav a)").count()


def test_sites_sort_by_any_column(browser, three_sites, names):
    with opened(browser, three_sites) as page:
        table = page.locator("table", has_text="usable kWh")

        def sorted_by(heading):
            table.get_by_text(heading, exact=True).click()
            return table.locator("tbody tr > :first-child").all_text_contents()

        by_size = sorted_by("usable kWh")
        assert sorted([by_size, sorted_by("usable kWh")]) == [
            [names.van, "site 10", "site 9"],
            ["site 9", "site 10", names.van],
        ]
        assert sorted_by("site")[1:] == ["site 9", "site 10"]
        assert "max_kwh: -1" in page.locator("tr", has_text="broken").text_content()
