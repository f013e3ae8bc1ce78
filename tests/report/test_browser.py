"""The report in a real browser, opened from a local file."""

import os
import shutil

import numpy as np
import pytest

from tests.plots import fits
from tests.table.tables import normal_table

pytestmark = pytest.mark.slow

# Without these, Chromium calls its maker's servers as it starts.
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def unavailable(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        unavailable("the browser tests need chromium on PATH")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        unavailable("the browser tests need playwright, from the dev extra")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield browser
        browser.close()


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reports")
    fits.awkward().report(folder / "awkward.html")
    shapes = fits.squares(sorted(fits.converged().panel.area_labels))
    fits.converged().report(folder / "mapped.html", boundaries=shapes)
    national = fits.rao_yu(normal_table(3000, range(2001, 2021))).fit("limit", seed=1)
    predictions = national.predict("plugin")
    national.report(folder / "national.html", predictions)
    return folder, predictions


@pytest.fixture
def opened(browser, reports):
    """Open a report. Any script error, blocked resource or request for another file fails."""
    faults, pages = [], []

    def open_report(name, width=1280, **options):
        address = (reports[0] / f"{name}.html").as_uri()
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True, **options)
        pages.append(page)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("request", lambda r: r.url.startswith((address, "data:")) or faults.append(r.url))
        page.goto(address)
        return page

    yield open_report
    for page in pages:
        page.close()
    assert not faults


def column(page, number):
    return page.locator(f"#areas tbody td:nth-child({number})").all_text_contents()


def test_search_finds_one_area_among_three_thousand(opened, reports):
    page, predictions = opened("national"), reports[1]
    assert page.get_by_role("status").inner_text() == "Rows 1 to 25 of 3,000"
    page.get_by_role("searchbox").fill(" a299 ")
    assert column(page, 1) == ["A299", *(f"A{i}" for i in range(2990, 3000))]
    assert page.locator(".series strong").inner_text() == "A299"

    page.get_by_role("searchbox").fill("A2999")
    page.get_by_role("combobox").select_option(label="All times")
    expected = predictions[predictions["area"] == "A2999"]
    assert column(page, 2) == list(map(str, expected["time"]))
    np.testing.assert_allclose(np.array(column(page, 3), float), expected["estimate"], atol=0.0051)
    heights = page.locator(".series circle").evaluate_all("all => all.map(c => c.cy.baseVal.value)")
    assert np.corrcoef(heights, expected["estimate"])[0, 1] < -0.999

    page.get_by_role("searchbox").fill("nowhere")
    assert column(page, 1) == []
    assert "Nothing matches" in page.get_by_role("status").inner_text()
    page.get_by_role("searchbox").fill("")
    assert page.get_by_role("status").inner_text() == "Rows 1 to 25 of 60,000"


def test_sorting_paging_and_choosing_an_area(opened, reports):
    page, predictions = opened("national"), reports[1]
    ranked = predictions[predictions["time"] == 2020].sort_values("estimate", ascending=False)
    page.get_by_role("button", name="Estimate", exact=True).click()
    assert column(page, 1)[0] == ranked["area"].iloc[-1]
    page.locator("th[aria-sort] button").click()
    page.get_by_role("button", name="Next").click()
    np.testing.assert_allclose(
        np.array(column(page, 3), float), ranked["estimate"][25:50], atol=0.0051
    )
    page.locator("#areas tbody button").nth(3).click()
    assert page.locator(".series strong").inner_text() == column(page, 1)[3]


def test_any_name_can_be_searched_and_none_is_run(opened):
    page = opened("awkward")
    assert sorted(column(page, 1)) == sorted(fits.AWKWARD)
    for query, found in {
        "<b>": ["<b>x</b>"],
        "ile-de": ["Île-de-France"],
        "ΑΘΗΝΑ": ["Αθήνα"],
        "東京": ["東京都"],
        "1001": ["1001", "01001"],
        ".*": [],
    }.items():
        page.get_by_role("searchbox").fill(query)
        assert column(page, 1) == found
    assert page.title() != "run"
    assert page.locator("b, i, u, s").count() == 0


@pytest.mark.parametrize("name", ["awkward", "national"])
def test_a_phone_shows_every_chart_without_scrolling_sideways(opened, name):
    page = opened(name, width=360)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    widths = page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)")
    assert 0 < min(widths) <= max(widths) < 450


def test_without_scripts_the_first_rows_are_still_there(opened):
    page = opened("national", java_script_enabled=False)
    assert len(column(page, 1)) == 25
    assert page.get_by_text("These are the first rows").is_visible()


def test_the_maps_period_is_chosen_by_keyboard(opened):
    page = opened("mapped")
    colours = "all => all.map(shape => shape.getAttribute('fill'))"
    latest = page.locator("#map use").evaluate_all(colours)
    page.locator("#map select").press("Home")
    assert page.locator("#map .when").all_text_contents() == ["2001", "2001"]
    assert page.locator("#map use").evaluate_all(colours) != latest
    page.locator("#map use").first.hover()
    first = fits.converged().predict().sort_values(["area", "time"]).iloc[0]
    assert f"{first['area']}: {first['estimate']:.2f} (" in page.locator(".reading").inner_text()
    page.locator("#map select").select_option(label="2008")
    assert page.locator("#map use").evaluate_all(colours) == latest
