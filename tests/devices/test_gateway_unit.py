"""The gateway's systemd unit, as far as it can be tried with no systemd running."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from ppgmon_services.cli.main import build
from ppgmon_services.gateway.settings import GatewaySettings
from tests.support.needs import ROOT

UNIT = ROOT / "deploy/ppgmon-gateway.service"


def keys(text):
    return dict(line.split("=", 1) for line in text.splitlines() if "=" in line and line[0] != "#")


def test_the_unit_starts_the_command_with_its_spool_where_it_may_write(tmp_path):
    unit = keys(UNIT.read_text())
    spool = unit["WorkingDirectory"] / GatewaySettings.model_fields["data_dir"].default
    assert spool == Path("/var/lib", unit["StateDirectory"])
    _, *arguments, _ = shlex.split(unit["ExecStart"])
    result = CliRunner().invoke(build(), [*arguments, str(tmp_path / "absent.toml")])
    assert isinstance(result.exception, FileNotFoundError)


def test_the_unit_is_shut_in_as_the_services_is():
    text = (ROOT / "deploy/ppgmon.service").read_text()
    shut_in = keys(text[text.index("CapabilityBoundingSet=") :])
    assert (
        keys(UNIT.read_text()).items()
        >= (shut_in | {"SystemCallFilter": "@system-service"}).items()
    )


def test_systemd_accepts_the_unit_and_rates_it_well(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("systemd is not installed")
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/ppgmon/bin/ppgmon", sys.executable))
    for check in (["verify"], ["security", "--offline=true", "--threshold=25"]):
        done = subprocess.run(["systemd-analyze", *check, unit], capture_output=True, text=True)
        assert done.returncode == 0 and unit.name not in done.stderr, done.stdout + done.stderr
