import shutil

import pytest

from fokkerfit._report.exports import parameters_csv
from fokkerfit._report.page import report_html


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("there is no Chromium on the PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a page offline. It must raise no error and ask for no other file."""
    page, trouble, file = browser.new_page(offline=True), [], tmp_path / "report.html"
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("request", lambda request: request.url == file.as_uri() or trouble.append(request.url))

    def opened(html):
        file.write_text(html, encoding="utf-8")
        page.goto(file.as_uri())
        return page

    yield opened
    page.close()
    assert not trouble


def test_the_slider_moves_the_density(show, line_fit):
    page = show(report_html(line_fit))
    frame, label = page.locator("#slider .frame:visible"), page.locator("#slider output")
    assert label.inner_text() == "t = 0"
    first = frame.inner_html()
    page.locator("#slider input").press("End")
    assert label.inner_text() == "t = 1.5" and frame.count() == 1 and frame.inner_html() != first
    page.locator("#slider input").press("Home")
    assert frame.inner_html() == first


def test_names_stay_text(show, line_fit, awkward_name):
    page = show(report_html(line_fit))
    assert page.locator("h1").inner_text() == f"Fit of {awkward_name}"
    assert awkward_name in page.locator("#drift text").all_text_contents()
    assert page.locator("img").count() == 0
    with page.expect_download() as download:
        page.get_by_text("parameters.csv").click()
    assert download.value.path().read_text(encoding="utf-8") == parameters_csv(line_fit.summary)
    page = show(f"<meta charset=utf-8>{line_fit._repr_html_()}")
    assert f"sigma:{awkward_name}" in page.locator("td").all_inner_texts() and page.locator("img").count() == 0


def test_every_kind_of_page_fits_a_phone(show, line_fit, plane_fit, space_fit, failed_summary):
    for fit in (line_fit, plane_fit, space_fit, None):
        page = show(report_html(fit, failed_summary))
        page.set_viewport_size({"width": 360, "height": 700})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.locator(".verdict strong").inner_text() == f"Verdict: {fit.verdict if fit else 'failed'}"
        assert page.locator("#snapshots, #tails, #slider, #drift").count() == (4 if fit else 0)
        assert page.get_by_role("heading", name="Estimates").count() == (1 if fit else 0)
