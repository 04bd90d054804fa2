import stat
import zipfile

import pytest
from typer.testing import CliRunner

from ppgmon.errors import InputError
from ppgmon_services.cli.main import build
from tests.support.access import PASSWORD, closing_code, passive, sign_in


@pytest.fixture
def ppgmon(tmp_path):
    def run(*arguments, piped=None):
        arguments = [*map(str, arguments), "--data-dir", str(tmp_path / "data")]
        result = CliRunner().invoke(build(), arguments, piped, catch_exceptions=False)
        assert result.exit_code == 0, result.output
        return result.stdout

    return run


def test_an_admin_can_be_added_before_the_first_start_and_reset_while_it_runs(ppgmon, tmp_path):
    ppgmon("account", "add", "owner", "--role", "admin", piped=f"{PASSWORD}\n")
    with passive(tmp_path / "data") as site:
        with site.live(headers=sign_in(site, username="owner", password=PASSWORD)) as websocket:
            ppgmon("account", "password", "owner", piped="another password")
            assert closing_code(websocket) == 1008
        assert sign_in(site, username="owner", password="another password")
        assert ppgmon("account", "list").splitlines()[1].split()[:2] == ["owner", "admin"]
        ppgmon("account", "remove", "owner")
        with pytest.raises(InputError, match="no account 'owner'"):
            ppgmon("account", "remove", "owner")


def test_a_token_is_printed_alone_and_can_be_revoked(ppgmon, tmp_path):
    with passive(tmp_path / "data") as site:
        token = ppgmon("token", "make", "Shed gateway", "--role", "device").strip()
        assert site.service.credentials.bearer(token).name == "Shed gateway"
        ppgmon("token", "revoke", ppgmon("token", "list").splitlines()[1].split()[0])
        assert site.service.credentials.bearer(token) is None


def test_a_worker_is_exported_and_erased_with_the_service_stopped(ppgmon, tmp_path):
    out = tmp_path / "w1.zip"
    with passive(tmp_path / "data") as site:
        site.add_worker(name="Fruit picker")
    ppgmon("worker", "export", "w1", "--out", out)
    assert stat.S_IMODE(out.stat().st_mode) == 0o600
    with pytest.raises(FileExistsError):
        ppgmon("worker", "export", "w1", "--out", out)
    with zipfile.ZipFile(out) as archive:
        assert b"Fruit picker" in archive.read("records.json")
    with pytest.raises(InputError, match="--yes"):
        ppgmon("worker", "erase", "w1")
    assert "- Audit log:" in ppgmon("worker", "erase", "w1", "--yes")
    with pytest.raises(InputError, match="no worker 'w1'"):
        ppgmon("worker", "export", "w1", "--out", tmp_path / "again.zip")
    assert not (tmp_path / "again.zip").exists()
