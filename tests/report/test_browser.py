"""The page in headless Chromium."""

import shutil

import pytest
import xarray as xr
from playwright.sync_api import sync_playwright

import hpvsa
from tests.toys import NAMES, awkward_results

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    results = {"hpv": hpvsa.run("plausible", draws=1024), "awkward": awkward_results(30)}
    return {
        name: hpvsa.write_report(r, tmp_path_factory.mktemp(name)) for name, r in results.items()
    }


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=flags)
        yield browser
        browser.close()


@pytest.fixture
def visit(browser):
    """Open a page, which must raise no error and request nothing but itself."""
    trouble = []

    def visit(path, **options):
        page = browser.new_page(**options)
        for event in ("console", "pageerror", "dialog", "requestfailed"):
            page.on(event, lambda happening: trouble.append(happening))
        page.on("request", lambda r: r.url == path.as_uri() or trouble.append(r.url))
        page.goto(path.as_uri())
        return page

    yield visit
    assert trouble == []


def assert_shows(text, value):
    """The text gives the value, rounded at the first digit of its error."""
    words = text.replace(",", "").replace("%", "").split()
    room = float(words[2]) / 2 if "±" in words else 5e-3 * abs(value)
    assert abs(float(words[0]) - value) <= room * 1.000001, text


@pytest.mark.parametrize("name", ["hpv", "awkward"])
def test_the_slider_works_by_keyboard_and_shows_the_stored_analysis(visit, reports, name):
    page = visit(reports[name])
    analysis = xr.load_dataset(reports[name].with_name("analysis.nc"), engine="h5netcdf")
    page.focus("#wtp")
    for key, index in [("Home", 0), ("ArrowRight", 1), ("PageUp", 11), ("End", 100)]:
        page.keyboard.press(key)
        here = analysis.isel(wtp=index)
        assert_shows(page.inner_text("#wtp-value"), here.wtp.item())
        assert_shows(page.inner_text("#evpi"), here.evpi.item())
        assert page.inner_text("#best").startswith(
            here.label.sel(strategy=here.best_strategy).item()
        )
        for column, values in [(3, 100 * here.acceptability), (4, here.expected_loss)]:
            cells = page.locator(f"#choices tbody td:nth-child({column})").all_inner_texts()
            for text, value in zip(cells, values.values, strict=True):
                assert_shows(text, value)


@pytest.mark.parametrize("name", ["hpv", "awkward"])
def test_nothing_scrolls_sideways_on_a_phone_and_every_figure_loads(visit, reports, name):
    page = visit(reports[name], viewport={"width": 380, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(d => { d.open = true; })")
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert page.evaluate("[...document.images].every(i => i.naturalWidth > 0 && i.alt)")


def test_awkward_names_are_shown_as_text(visit, reports):
    page = visit(reports["awkward"])
    assert page.locator("#choices tbody td:first-child").all_inner_texts()[:6] == NAMES
    assert "</script><i>" in page.inner_text("main")
    assert page.locator("b, i").count() == 0


def test_the_page_reads_without_javascript(visit, reports):
    page = visit(reports["hpv"], java_script_enabled=False)
    assert not page.is_visible("#wtp")
    assert page.inner_text("#best") == "S2 (girls and boys)"
    page.locator("summary").first.press("Enter")
    assert page.locator("details table").first.is_visible()


def test_a_comparison_fits_a_phone(visit, cli, tmp_path):
    for name in ("plausible", "rank_stability"):
        cli(f"run {name} --draws 64 --no-report")
    cli("compare results/plausible results/rank_stability")
    page = visit(
        tmp_path / "results/comparison/report.html", viewport={"width": 380, "height": 800}
    )
    assert page.evaluate("document.documentElement.scrollWidth") <= 380
    assert "conditions.r0.low" in page.inner_text("main")
