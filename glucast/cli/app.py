"""The program `glucast`: its commands, and how it starts and ends."""

import atexit
import gc
import io
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Annotated, Any

import typer

from glucast import GC_THRESHOLD, __version__
from glucast.cli.commands import champion, forecasts, pipeline, records, research
from glucast.errors import GlucastError, InputError, NotInstalledError
from glucast.installation import PIPELINE_PACKAGES, require_packages
from glucast.tasks.telemetry import turn_off_telemetry

Command = Callable[..., None]

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print patient data from local variables.
    help="Forecast blood glucose in type 1 diabetes. Research software, not a medical device.",
)


def _show_version(is_requested: bool) -> None:
    if is_requested:
        print(f"glucast {__version__}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Take the options that come before a command."""


def _full_install_only(command: Command) -> Command:
    """Make a command stop before it changes anything, if the pipeline's tools are missing."""

    @wraps(command)
    def checked_command(**arguments: Any) -> None:
        require_packages(PIPELINE_PACKAGES, f"`glucast {command.__name__}`")
        command(**arguments)

    return checked_command


COMMANDS_BY_PANEL: dict[str, list[Command]] = {
    "Forecasts and alarms": [
        forecasts.forecast,
        forecasts.backtest,
        forecasts.alarms,
        forecasts.watch,
    ],
    "Exports": [records.inspect, records.convert],
    "Training": [_full_install_only(pipeline.run), _full_install_only(pipeline.ui)],
    "The champion": [
        _full_install_only(champion.status),
        _full_install_only(champion.retrain),
        _full_install_only(champion.schedule),
        _full_install_only(champion.promote),
        _full_install_only(champion.rollback),
    ],
    "Research": [
        research.simulate,
        _full_install_only(research.reproduce),
        _full_install_only(research.pretrain),
    ],
}
for panel, panel_commands in COMMANDS_BY_PANEL.items():
    for command in panel_commands:
        app.command(rich_help_panel=panel)(command)
app.command(hidden=True)(_full_install_only(pipeline.stage))


def run_command(arguments: Sequence[str]) -> None:
    """Run a command line. It always ends by raising `SystemExit`, with the command's exit code."""
    turn_off_telemetry()
    try:
        app(list(arguments), prog_name="glucast")
    except (GlucastError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError | NotInstalledError) else 1)


def main() -> None:
    """Set up this process, and run the command that it was started with."""
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # Or Python spends seconds collecting modules on its way out.
    # Work is shared among processes. On matrices this small, more threads only wait for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a letter of someone's name.
        sys.stdout.reconfigure(errors="replace")
    # Treat SIGTERM like Ctrl-C, so that servers and workers are stopped on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run_command(sys.argv[1:])
