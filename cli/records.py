"""The commands that work on a record, without running the pipeline."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from glucast.cli.options import (
    Json,
    Model,
    Policy,
    Read,
    Source,
    UnitName,
    Workdir,
    as_unit,
    read_options,
)
from glucast.tasks.workspace import Workspace


def inspect(
    path: Source, as_json: Json = False, unit: UnitName = "mg/dL", read: Read = None
) -> None:
    """Show what an export holds, and what is wrong with it."""
    from glucast.cli.progress import TerminalWarnings
    from glucast.cli.quality import show_reports
    from glucast.readers import read_source
    from glucast.readers.quality import inspect_logs

    shown, source = as_unit(unit), read_source(path, read_options(read))
    reports = inspect_logs(source.logs)
    if as_json:
        print(json.dumps([asdict(report) for report in reports], indent=1))
    else:
        show_reports(reports, shown)
    for warning in source.warnings:
        TerminalWarnings().warn(warning)


def convert(
    path: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write a CSV file a person.")],
    read: Read = None,
) -> None:
    """Write any known format as plain CSV."""
    from glucast.cli.progress import TerminalWarnings
    from glucast.tasks.convert import convert as write_plain

    for written in write_plain(path, out, read_options(read), TerminalWarnings().warn):
        print(written)


def forecast(
    path: Source,
    workdir: Workdir = Path(),
    model: Model = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="As it stood then. Default: the record's end."),
    ] = None,
    policy: Policy = None,
    unit: UnitName = "mg/dL",
    as_json: Json = False,
    read: Read = None,
) -> None:
    """Forecast the next hour, with intervals and any active alarm."""
    from glucast.cli.outlook import forecast_rows, show_forecast
    from glucast.cli.progress import TerminalWarnings
    from glucast.flows import forecasting
    from glucast.tasks.trained import Trained

    workspace = Workspace(workdir.resolve())
    forecasts = forecasting.forecast(
        path,
        workdir,
        model=model,
        policy=policy,
        at=at,
        unit=as_unit(unit),
        options=read_options(read, workspace.params),
        observer=TerminalWarnings(),
    )
    if as_json:
        print(json.dumps([row for own in forecasts for row in forecast_rows(own)], indent=1))
        return
    for own in forecasts:
        show_forecast(own, Trained(workspace).alarm_settings, as_unit(unit))


def alarms(
    path: Source,
    workdir: Workdir = Path(),
    policy: Policy = None,
    unit: UnitName = "mg/dL",
    as_json: Json = False,
    read: Read = None,
) -> None:
    """Replay a record through the alarm system."""
    from glucast.cli.outlook import plain, show_alarms
    from glucast.cli.progress import TerminalWarnings
    from glucast.flows.forecasting import replay

    options = read_options(read, Workspace(workdir.resolve()).params)
    rows = replay(
        path,
        workdir,
        policy=policy,
        unit=as_unit(unit),
        options=options,
        observer=TerminalWarnings(),
    )
    if as_json:
        print(json.dumps([plain(row) for row in rows], indent=1))
    else:
        show_alarms(rows)


def watch(
    url: Annotated[str, typer.Argument(help="The site. Its token goes in NIGHTSCOUT_TOKEN.")],
    workdir: Workdir = Path(),
    model: Model = None,
    policy: Policy = None,
    subject: Annotated[str, typer.Option(help="Their name in the workspace.")] = "nightscout",
    unit: UnitName = "mg/dL",
    interval: Annotated[float, typer.Option(min=0.1, help="Seconds between requests.")] = 60,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
) -> None:
    """Follow a Nightscout site, printing forecasts and alarms until Ctrl-C."""
    from glucast.cli.outlook import NOT_ADVICE, show_update
    from glucast.cli.progress import TerminalWarnings
    from glucast.flows.watch import PATIENCE_S, Monitor
    from glucast.readers.nightscout.site import Site
    from glucast.tasks.trained import Trained

    warnings, shown, trained = (
        TerminalWarnings(),
        as_unit(unit),
        Trained(Workspace(workdir.resolve())),
    )
    site = Site(url, patience_s=PATIENCE_S)
    monitor = Monitor(
        site, trained, warnings, subject=subject, model=model, policy=policy, unit=shown
    )
    warnings.console.print(f"Watching with the {monitor.policy} policy. {NOT_ADVICE}")
    with suppress(KeyboardInterrupt):
        for update in monitor.follow(interval):
            show_update(update, subject, monitor.policy, shown, as_json)
