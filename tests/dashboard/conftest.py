import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.dashboard import serving
from tests.support.tools import program

PATIENCE = 60_000  # milliseconds


@pytest.fixture
def url(service):
    with serving(service) as address:
        yield address


# Not for the session: while Playwright is open, its event loop keeps other tests from running theirs.
@pytest.fixture(scope="module")
def browser():
    chromium = program("chromium")
    expect.set_options(timeout=PATIENCE)
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=chromium, args=["--disable-gpu", "--disable-quic"]) as launched,
    ):
        yield launched


@pytest.fixture
def page(browser):
    """A tab. Its scripts must not fail, nor ask for anything that is not on this machine."""
    with browser.new_page(viewport={"width": 1440, "height": 900}) as tab:
        tab.set_default_timeout(PATIENCE)
        failures, requests = [], []
        tab.on("pageerror", lambda error: failures.append(error))
        tab.on("request", lambda request: requests.append(request.url))
        yield tab
    assert failures == []
    assert [each for each in requests if not each.startswith("http://127.0.0.1:")] == []
