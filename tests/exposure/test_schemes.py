"""The published tables: NIOSH 98-126, 29 CFR 1910.95 Appendix A, ISO 9612 and the UK's points."""

import numpy as np
import pytest

from ppgmon.exposure import SCHEMES, SoundLog, attenuation_db, weekly_lex_dba


def day(*parts, attenuation=0.0):
    """Parts are (dBA, hours), logged once a second."""
    log = SoundLog(attenuation)
    log.add_levels(0, 1, np.concatenate([np.full(round(h * 3600), dba) for dba, h in parts]))
    return log.exposure().to_dict()


def test_niosh_allowed_times():
    table = {85: 28800, 88: 14400, 91: 7200, 94: 3600, 95: 2857, 97: 1800, 100: 900, 120: 9}
    for level, seconds in table.items():
        assert SCHEMES["niosh"].time_left_s(0, level, 100) == pytest.approx(seconds, abs=0.5)
    assert SCHEMES["niosh"].time_left_s(0, 80, 100) == pytest.approx(25 * 3600 + 24 * 60, abs=30)


def test_osha_table_g16a():
    table = "80 32,82 24.3,85 16,88 10.6,90 8,92 6.1,95 4,97 3.0,100 2,110 0.5,115 0.25,130 0.031"
    for level, hours in map(str.split, table.split(",")):
        allowed_h = SCHEMES["osha_action"].time_left_s(0, float(level), 100) / 3600
        assert round(allowed_h, len(hours.partition(".")[2])) == float(hours)


def test_dose_to_twa():
    for dose, twa in {20: 78.0, 45_000: 111.5, 60_000: 112.8}.items():
        assert round(SCHEMES["niosh"].level_8h_dba(dose), 1) == twa
    doses = [10, 25, 50, 75, 91, 100, 150, 200, 300, 400, 500, 999]
    twas = [73.4, 80.0, 85.0, 87.9, 89.3, 90.0, 92.9, 95.0, 97.9, 100.0, 101.6, 106.6]
    assert [round(SCHEMES["osha_pel"].level_8h_dba(dose), 1) for dose in doses] == twas


@pytest.mark.parametrize(
    ("parts", "niosh", "action", "pel", "eu"),
    [
        ([(85, 8)], (100.0, 85.0), (50.0, 85.0), (0, None), (100.0, 85.0)),
        ([(89, 8)], (252.0, 89.01), (87.1, 89.0), (0, None), (251.2, 89.0)),
        ([(92, 8)], (504.0, 92.02), (132.0, 92.0), (132.0, 92.0), (501.2, 92.0)),
        ([(100, 0.25)], (100.0, 85.0), (12.5, 75.0), (12.5, 75.0), (98.8, 84.95)),
        ([(79, 12)], (0, None), (0, None), (0, None), (37.7, 80.76)),
        ([(84, 12)], (119.1, 85.76), (65.3, 86.92), (0, None), (119.1, 85.76)),
        (
            [(80, 5), (86, 2), (95, 0.75)],
            *[(145.7, 86.63), (48.7, 84.81), (18.8, 77.92), (145.0, 86.61)],
        ),
        ([(88, 4), (94, 2), (75, 2)], (300.0, 89.77), (81.4, 88.52), (43.5, 84.0), (300.8, 89.78)),
    ],
)
def test_one_day_under_every_scheme(parts, niosh, action, pel, eu):
    result = day(*parts)
    for name, (dose, level) in zip(SCHEMES, (niosh, action, pel, eu), strict=True):
        got_dose, got_level = result[name].values()
        assert got_dose == pytest.approx(dose, abs=0.0501)
        assert got_level == (None if level is None else pytest.approx(level, abs=0.0051))


@pytest.mark.parametrize(
    ("parts", "lex"),
    [([(70, 1.5), (80.8, 5), (90.1, 1.5)], 84.3), ([(88.4, 7.5)], 88.1), ([(89.5, 9.25)], 90.1)],
)
def test_iso_9612_examples(parts, lex):
    assert round(day(*parts)["eu"]["lex_8h_dba"], 1) == lex


def test_uk_points_and_the_week():
    for level, points in {80: 32, 85: 100, 87: 160, 88: 200, 90: 315, 95: 1000}.items():
        assert SCHEMES["eu"].percent_per_s(level) * 28800 == pytest.approx(points, rel=0.02)
    assert round(weekly_lex_dba([400] * 5)) == 91
    assert weekly_lex_dba([100] * 7) == pytest.approx(86.46, abs=0.01)
    assert weekly_lex_dba([]) is None


def test_eu_tiers_count_a_protector_for_the_limit_alone():
    assert day((79.9, 8))["eu_tier"] is None
    assert day((80, 8))["eu_tier"] == "lower_action"
    assert day((85, 8))["eu_tier"] == "upper_action"
    assert day((87, 8))["eu_tier"] == "limit"
    protected = day((95, 8), attenuation=13)
    assert protected["eu_tier"] == "upper_action"
    assert protected["eu"]["lex_8h_dba"] == 95
    assert protected["protected"]["eu"]["lex_8h_dba"] == 82


def test_a_peak_alone_reaches_an_eu_tier():
    log = SoundLog()
    log.add_levels(0, 1, [60] * 10)
    log.add_peaks(0, 100, [90] * 333 + [137.2] + [90] * 20)
    result = log.exposure().to_dict()
    assert (result["peak_dbc"], result["eu_tier"]) == (137.2, "upper_action")


def test_protector_examples():
    assert 100 - attenuation_db("nrr", 33) == 74
    assert 100 - attenuation_db("nrr_derated", 33) == 87
    assert 97 - attenuation_db("snr", 28, c_minus_a_db=0) == 73
    assert attenuation_db("fit_test", 18) == 18
    assert attenuation_db("nrr", 5) == 0


def test_time_left():
    niosh = SCHEMES["niosh"]
    assert niosh.time_left_s(75, 94, 100) == pytest.approx(900)
    assert niosh.time_left_s(75, 79, 100) is None
    assert niosh.time_left_s(120, 60, 100) == 0
