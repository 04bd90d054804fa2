import json
from datetime import datetime, timedelta

import pytest
from typer.testing import CliRunner

from ppgmon.errors import InputError
from ppgmon_services.cli.main import build
from tests.support import needs


def dose(*arguments):
    result = CliRunner().invoke(build(), ["dose", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


@pytest.fixture
def night_log(tmp_path):
    start = datetime.fromisoformat("2026-06-01T23:50:00")
    rows = [f"{start + timedelta(seconds=second)},100.0" for second in range(900)]
    path = tmp_path / "log.csv"
    path.write_text("\n".join(["time,LAeq", *rows]))
    return path


def test_the_whole_log_and_each_working_day(night_log):
    result = json.loads(dose(night_log, "--json"))
    assert result["niosh"] == {"dose_percent": 100, "twa_dba": 85}
    assert [day["measured_s"] for day in result["days"]] == [600, 300]
    assert len(json.loads(dose(night_log, "--json", "--day-start-hour", 6))["days"]) == 1


def test_the_summary_shows_the_protected_figure_beside_the_bare_one(night_log):
    bare, protected = dose(night_log, "--nrr", 25).split("protector")
    assert "100.0 %" in bare
    assert "12.5 %" in protected.splitlines()[1]


def test_an_unknown_zone_is_named(night_log):
    with pytest.raises(InputError, match="Mars/Base"):
        dose(night_log, "--timezone", "Mars/Base")


def test_a_real_meter_log_equals_the_formula():
    path = needs.shared("data/exports/noise_laeq_1s.csv")
    levels = [float(line.split(",")[1]) for line in path.read_text().splitlines()[1:]]
    points = sum(100 / 28800 * 10 ** ((level - 85) / 10) for level in levels)
    result = json.loads(dose(path, "--json"))
    assert result["measured_s"] == len(levels)
    assert result["eu"]["points"] == pytest.approx(points, rel=1e-5)
