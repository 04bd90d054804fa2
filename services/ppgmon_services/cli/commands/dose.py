"""``ppgmon dose``: the noise exposure in a sound-level log."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ppgmon_services.cli.recording_options import Source, describe, reads_sound_log

if TYPE_CHECKING:
    from ppgmon.exposure import SoundLog
    from ppgmon_drivers.files import Recording

commands = typer.Typer()

_DAY_S = 24 * 3600
_EU_TIERS = {
    None: "under the lower action value",
    "lower_action": "lower action value reached",
    "upper_action": "upper action value reached",
    "limit": "limit value reached",
}


@commands.command()
@reads_sound_log
def dose(
    source: Source,
    nrr: Annotated[
        float | None,
        typer.Option(help="Also give the dose under a protector of this NRR, derated by half."),
    ] = None,
    day_start_hour: Annotated[
        int, typer.Option(min=0, max=23, help="The hour at which a working day begins.")
    ] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Give the noise dose in a sound-level log, under every scheme."""
    from ppgmon.errors import InputError
    from ppgmon.exposure import WorkingDays, attenuation_db

    if nrr is not None and not 0 <= nrr <= 50:
        raise InputError("--nrr must be from 0 to 50 dB")
    recording, zone = source.open_sound(), source.options().zone
    log = _read(recording, attenuation_db("nrr_derated", nrr or 0))
    exposure = log.exposure()
    if not exposure.measured_s:
        raise InputError(f"{recording.column!r} holds no sound level: choose with --column")

    result = exposure.to_dict()
    by_day = log.by_day(WorkingDays(zone, day_start_hour)) if recording.start_s else {}
    result["days"] = [{"day": day.isoformat(), **each.to_dict()} for day, each in by_day.items()]
    if recording.duration_s > _DAY_S:
        warning = "the log spans over 24 hours, and limits are for one day: read the days"
        typer.echo(f"ppgmon: warning: {warning}", err=True)
    typer.echo("\n".join(describe(recording)), err=as_json)
    if as_json:
        typer.echo(json.dumps(result, allow_nan=False))
    else:
        typer.echo("\n".join(_summary(result)))


def _read(recording: "Recording", attenuation_db: float) -> "SoundLog":
    from ppgmon.exposure import SoundLog
    from ppgmon_drivers.frames import Kind

    log = SoundLog(attenuation_db)
    for frame in recording.frames():
        add = log.add_peaks if frame.kind is Kind.PEAK_DBC else log.add_levels
        add(frame.start_s, frame.rate_hz, frame.values)
    return log


def _summary(result: dict[str, Any]) -> list[str]:
    lines = [
        "",
        f"Measured {_clock(result['measured_s'])}, unmeasured {_clock(result['unmeasured_s'])}; "
        f"loudest second {result['max_dba'] or 0:.1f} dBA"
        + (f", peak {result['peak_dbc']:.1f} dBC" if result["peak_dbc"] else ""),
        "",
        *_schemes(result),
        f"EU and UK: {_EU_TIERS[result['eu_tier']]}.",
    ]
    if result["protected"]:
        lines += ["", "With the protector worn throughout:", *_schemes(result["protected"])]
    if len(result["days"]) > 1:
        for day in result["days"]:
            lines += ["", f"{day['day']}, measured {_clock(day['measured_s'])}:", *_schemes(day)]
    return lines


def _schemes(figures: dict[str, Any]) -> list[str]:
    from ppgmon.exposure import SCHEMES

    lines = []
    for name, scheme in SCHEMES.items():
        amount, level_dba = figures[name].values()
        unit, level = ("points", "LEX,8h") if name == "eu" else ("%", "TWA")
        at = "" if level_dba is None else f"{level:<7}{level_dba:5.1f} dBA"
        lines.append(f"  {scheme.label:<18}{amount:9.1f} {unit:<8}{at}".rstrip())
    return lines


def _clock(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
