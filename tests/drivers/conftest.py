import pytest

from tests.support.fake_bluez import running_bluez


@pytest.fixture(autouse=True)
def _no_real_bluetooth(monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")


@pytest.fixture
def bluez(monkeypatch, _no_real_bluetooth):
    with running_bluez(monkeypatch) as running:
        yield running
