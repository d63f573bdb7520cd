"""The commands that inspect and convert exports."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from glucast.cli.options import Json, Read, Source, UnitName, as_unit, read_options


def inspect(path: Source, as_json: Json = False, unit: UnitName = None, read: Read = None) -> None:
    """Show what an export holds, and what is wrong with it."""
    from glucast.cli.display.quality import show_reports
    from glucast.cli.display.warnings import TerminalWarnings
    from glucast.readers import read_source
    from glucast.readers.log import preferred_unit
    from glucast.readers.quality.report import inspect_logs

    display_unit = as_unit(unit)
    source = read_source(path, read_options(read))
    reports = inspect_logs(source.logs)
    if as_json:
        print(json.dumps([asdict(report) for report in reports], indent=1))
    else:
        show_reports(reports, display_unit or preferred_unit(source.logs))
    for warning in source.warnings:
        TerminalWarnings().warn(warning)


def convert(
    path: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write a CSV file a person.")],
    read: Read = None,
) -> None:
    """Write any known format as plain CSV."""
    from glucast.cli.display.warnings import TerminalWarnings
    from glucast.readers.convert import convert as write_plain

    for file in write_plain(path, out, read_options(read), TerminalWarnings().warn):
        print(file)
