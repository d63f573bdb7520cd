"""The commands that show, retrain and change a workspace's champion."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from glucast.cli.options import Read, Workdir, read_options_as_changes
from glucast.workspace import Workspace


def retrain(
    data: Annotated[
        str | None,
        typer.Argument(help="A file, folder or Nightscout URL. Default: the last one given."),
    ] = None,
    workdir: Workdir = Path(),
    read: Read = None,
) -> None:
    """Add new data to what is known, and promote the new model if it beats the champion."""
    from glucast.cli.display.progress import TerminalProgress
    from glucast.flows.launch import retrain as launch

    changes = read_options_as_changes(read)
    with TerminalProgress() as progress:
        outcome = launch.retrain(Workspace(workdir.resolve()), data, progress, changes)
    print(outcome)


def schedule(
    cron: Annotated[str, typer.Option(metavar="EXPR", help="When, as in '0 3 * * *'.")],
    workdir: Workdir = Path(),
    timezone: Annotated[str, typer.Option(metavar="ZONE", help="The cron's time zone.")] = "UTC",
) -> None:
    """Retrain on a schedule, as a Prefect deployment, until Ctrl-C."""
    from glucast.cli.display.warnings import TerminalWarnings
    from glucast.flows.launch import schedule as launch

    with suppress(KeyboardInterrupt):
        launch.schedule(Workspace(workdir.resolve()), cron, timezone, TerminalWarnings())


def status(workdir: Workdir = Path()) -> None:
    """Show the champion, its age and drift, the last decision and the schedule's next run."""
    from rich.console import Console
    from rich.table import Table

    from glucast.flows.launch.retrain import require_workspace
    from glucast.tasks.champion.status import status as champion_status

    workspace = Workspace(workdir.resolve())
    require_workspace(workspace)
    table = Table.grid(padding=(0, 2))
    table.add_column(style="bold", no_wrap=True)
    for heading, text in champion_status(workspace).items():
        table.add_row(heading, text)
    Console(highlight=False, markup=False).print(table)


def promote(
    version: Annotated[
        str,
        typer.Argument(metavar="MODEL", help="Its identity, or its version's number in MLflow."),
    ],
    workdir: Workdir = Path(),
) -> None:
    """Make a registered model the champion, with no contest."""
    from glucast.flows.launch import retrain as launch

    print(launch.promote(Workspace(workdir.resolve()), version))


def rollback(workdir: Workdir = Path()) -> None:
    """Go back to the champion before this one."""
    from glucast.flows.launch import retrain as launch

    print(launch.roll_back(Workspace(workdir.resolve())))
