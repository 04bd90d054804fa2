"""``ppgmon analyze``."""

import json
from typing import Annotated

import typer

from ppgmon_services.cli.recording_options import Source, describe, reads_file

commands = typer.Typer()


@commands.command()
@reads_file
def analyze(
    source: Source,
    as_json: Annotated[bool, typer.Option("--json", help="Print every row, as JSON.")] = False,
) -> None:
    """Give the heart rate and every other measure of a recording."""
    recording = source.open()

    from ppgmon_services.cli.file_analysis import analyse_with_progress, summary

    analysis, recording = analyse_with_progress(recording)
    typer.echo("\n".join(describe(recording)), err=as_json)
    if as_json:
        typer.echo(json.dumps(analysis.to_dict(), allow_nan=False))
    else:
        typer.echo("\n".join(summary(analysis)))
