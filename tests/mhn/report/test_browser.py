"""The page in headless Chromium, opened as a file."""

import shutil

import pytest

from tests.posteriors import NAMES, known_posterior
from torch_skl.mhn.report import write_report

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
    if program is None:
        pytest.skip("there is no chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=[*QUIET, "--disable-gpu"])


@pytest.fixture(scope="module")
def report(browser, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    model, posterior = known_posterior()
    texts = {"warnings": [NAMES[0]], "settings": {"data": "</title><b>y.csv"}}
    write_report(path, model, posterior.cohort, posterior=posterior, **texts)
    return path.as_uri()


@pytest.fixture
def page(browser, report):
    """Whatever a test does, the page must log no error and ask for nothing but itself."""
    page, errors, requests = browser.new_page(offline=True), [], []
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", lambda error: errors.append(error))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report)
    yield page
    page.close()
    assert (errors, [url for url in requests if not url.startswith("data:")]) == ([], [report])


def column(page, number):
    return page.locator(f"#effects td:nth-child({number})").all_inner_texts()


def test_names_show_as_typed(page):
    assert page.locator("b").count() == page.locator(".missing").count() == 0
    assert page.locator(".pair").first.inner_text() == f"{NAMES[0]} and {NAMES[1]}"
    assert set(NAMES) <= set(page.locator("#network svg text").all_text_contents())
    assert set(column(page, 1)) == set(NAMES)
    assert page.locator("#cautions li").all_inner_texts() == [NAMES[0]]


def test_the_table_sorts_and_filters(page):
    for descending in (True, False):
        page.get_by_role("button", name="Factor").click()
        factors = list(map(float, column(page, 3)))
        assert (len(factors), factors) == (12, sorted(factors, reverse=descending))
        assert max(factors) == 7.4
    page.get_by_role("searchbox").fill("kras")
    assert page.locator("output").inner_text() == "6 of 12"
    page.get_by_role("searchbox").fill("kras +1Q")
    assert sorted(column(page, 1)) == ["+1q", "KRAS & co"]


def test_pointing_at_an_edge_shows_its_interval(page):
    path = page.locator(".edge[aria-label*=together] .reach")
    path.scroll_into_view_if_needed()
    middle = """path => {
        const point = path.getPointAtLength(path.getTotalLength() / 2);
        const { x, y } = new DOMPoint(point.x, point.y).matrixTransform(path.getScreenCTM());
        return [x, y];
    }"""
    assert page.locator("#tip").is_hidden()
    page.mouse.move(*path.evaluate(middle))
    tip = page.locator("#tip").inner_text()
    assert f"{NAMES[0]} on {NAMES[1]}: rate × 7.4 (approximate 90% interval 3.0 to 18)" in tip
    page.mouse.move(0, 0)
    assert page.locator("#tip").is_hidden()


def test_orders_without_calls_are_folded_away_until_asked_for(page):
    picture = page.get_by_role("img", name="The precedence matrix", include_hidden=True)
    assert picture.is_hidden()
    page.locator("#order summary").click()
    assert picture.is_visible()


@pytest.mark.parametrize(("media", "width"), [("screen", 360), ("print", 670)])
def test_nothing_is_wider_than_a_phone_or_a_sheet(page, media, width):
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == width
