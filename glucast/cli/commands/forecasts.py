"""The commands that give forecasts and alarms for an export or a site."""

import json
import signal
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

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
from glucast.errors import GlucastError, InputError
from glucast.workspace import Workspace

if TYPE_CHECKING:
    from glucast.units import Unit


def forecast(
    path: Source,
    workdir: Workdir = Path(),
    model: Model = None,
    at: Annotated[
        str | None,
        typer.Option(metavar="TIME", help="As it stood then. Default: the record's end."),
    ] = None,
    policy: Policy = None,
    unit: UnitName = None,
    as_json: Json = False,
    read: Read = None,
) -> None:
    """Forecast what comes next, with intervals and any active alarm. It needs no training."""
    from glucast.cli.display.forecasts import forecast_rows, show_forecast
    from glucast.cli.display.warnings import TerminalWarnings
    from glucast.inference import forecasting
    from glucast.inference.stored_models import StoredModels
    from glucast.readers.formats.nightscout.site import is_url

    workspace = Workspace(workdir.resolve())
    forecasts = forecasting.forecast(
        path,
        workdir,
        model=model,
        policy=policy,
        at=at,
        unit=_message_unit(unit, as_json),
        options=read_options(read, workspace.params),
        observer=TerminalWarnings(),
    )
    settings = StoredModels(workspace).alarm_settings
    # A forecast from the end of an export says how old the export is. A site's is for the present.
    show_age = at is None and not is_url(path)
    if as_json:
        rows = [row for result in forecasts for row in forecast_rows(result, settings, show_age)]
        print(json.dumps(rows, indent=1))
    else:
        for result in forecasts:
            show_forecast(result, settings, show_age)


def alarms(
    path: Source,
    workdir: Workdir = Path(),
    policy: Policy = None,
    unit: UnitName = None,
    as_json: Json = False,
    read: Read = None,
) -> None:
    """Replay a record through the alarm system."""
    from glucast.cli.display.forecasts import show_alarms, with_json_types
    from glucast.cli.display.warnings import TerminalWarnings
    from glucast.inference.forecasting import replay

    options = read_options(read, Workspace(workdir.resolve()).params)
    rows = replay(
        path,
        workdir,
        policy=policy,
        unit=_message_unit(unit, as_json),
        options=options,
        observer=TerminalWarnings(),
    )
    if as_json:
        print(json.dumps([with_json_types(row) for row in rows], indent=1))
    else:
        show_alarms(rows)


def backtest(
    path: Source,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write the tables and report.")],
    days: Annotated[float, typer.Option(metavar="N", help="Each person's last days.")] = 10,
    model: Annotated[str, typer.Option(metavar="NAME", help="A family.")] = "pretrained",
    workdir: Workdir = Path(),
    unit: UnitName = None,
    read: Read = None,
) -> None:
    """Show how the forecasts and alarms would have done on your data. It needs no training."""
    from glucast.cli.display.leaderboard import show_backtest
    from glucast.cli.display.warnings import TerminalWarnings
    from glucast.inference.backtesting import write_backtest
    from glucast.inference.stored_models import StoredModels

    stored = StoredModels.at(workdir, TerminalWarnings())
    options = read_options(read, stored.workspace.params)
    results = write_backtest(path, out, days, model, stored, as_unit(unit), options)
    show_backtest(results, results.unit)


def watch(
    url: Annotated[str, typer.Argument(help="The site. Its token goes in NIGHTSCOUT_TOKEN.")] = "",
    workdir: Workdir = Path(),
    model: Model = None,
    policy: Policy = None,
    subject: Annotated[str, typer.Option(help="Their name in the workspace.")] = "nightscout",
    unit: UnitName = None,
    interval: Annotated[float, typer.Option(min=0.1, help="Seconds between requests.")] = 60,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON object a line.")] = False,
    chart: Annotated[bool, typer.Option(help="Draw each new forecast.")] = True,
    test_notify: Annotated[
        bool, typer.Option("--test-notify", help="Send a test message, and stop.")
    ] = False,
    read: Read = None,
) -> None:
    """Follow a Nightscout site until Ctrl-C. Alarms also go to the URLs in GLUCAST_NOTIFY."""
    from glucast.cli.display.forecasts import NOT_AN_ALARM
    from glucast.cli.display.screen import Screen
    from glucast.cli.display.updates import as_json_lines, as_text
    from glucast.inference.stored_models import StoredModels
    from glucast.readers.formats.nightscout.site import Site
    from glucast.watch.monitor import PATIENCE_S, Monitor, Update
    from glucast.watch.notifying import notifying

    def publish(update: Update) -> None:
        for message in monitor.messages(update):
            notifier.send(message)
        if as_json:
            for line in as_json_lines(update, subject, monitor.models.policy):
                screen.show(line)
        else:
            for part in as_text(update, monitor.unit, monitor.models.settings if chart else None):
                screen.show(part)

    display_unit = as_unit(unit)
    with Screen() as screen, notifying(screen) as notifier:
        if test_notify:
            print(notifier.test(NOT_AN_ALARM))
            return
        if not url:
            raise InputError("name the site, as in `glucast watch https://name.example.org`")
        site = Site(url, patience_s=PATIENCE_S)
        _raise_if_terminal_closes()
        with notifier.notify_on_error(), suppress(KeyboardInterrupt):
            stored = StoredModels.at(workdir, screen)
            monitor = Monitor(
                site,
                stored,
                screen,
                subject=subject,
                model=model,
                policy=policy,
                unit=display_unit,
                timezone=read_options(read, stored.workspace.params).timezone,
            )
            for line in (monitor.models.introduction, notifier.introduction, NOT_AN_ALARM):
                screen.note(line)
            monitor.follow(interval, publish)


def _message_unit(name: str | None, as_json: bool) -> "Unit | None":
    """Return the unit that was asked for. Otherwise JSON is in mg/dL, and text follows the data."""
    if name is None and as_json:
        return "mg/dL"
    return as_unit(name)


def _raise_if_terminal_closes() -> None:
    """Turn SIGHUP into an error, so that the phone is told of it. `nohup` keeps it ignored."""

    def on_hangup(*_: object) -> NoReturn:
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A shell passes it on, so it may come twice.
        raise GlucastError("the terminal was closed")

    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, on_hangup)
