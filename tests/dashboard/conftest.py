import pytest

from tests.support.browser import Screen, chromium
from tests.support.service import FakeClock, running


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def clock():
    return FakeClock()


@pytest.fixture
def site(tmp_path, clock):
    """Its clocks show 14:00 on 1 June 2026."""
    with running(tmp_path / "data", clock, site={"timezone": "Europe/Madrid"}) as started:
        yield started


@pytest.fixture
def screen(browser):
    """Ask for it after `site`, so that it closes first. A complaint in the console fails a test."""
    opened = Screen(browser)
    yield opened
    complaints = opened.complaints
    opened.context.close()
    assert complaints == []
