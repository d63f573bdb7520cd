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


def _add_commands(panel: str, *commands: Command, full_install: bool = False) -> None:
    """Add commands to the program, under one heading of `--help`."""
    for command in commands:
        app.command(rich_help_panel=panel)(_full_install_only(command) if full_install else command)


_add_commands(
    "Forecasts and alarms",
    forecasts.forecast,
    forecasts.backtest,
    forecasts.alarms,
    forecasts.watch,
)
_add_commands("Exports", records.inspect, records.convert)
_add_commands("Training", pipeline.run, pipeline.ui, full_install=True)
_add_commands(
    "The champion",
    champion.status,
    champion.retrain,
    champion.schedule,
    champion.promote,
    champion.rollback,
    full_install=True,
)
_add_commands("Research", research.simulate)
_add_commands("Research", research.reproduce, research.pretrain, full_install=True)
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
    if sys.argv[1:2] == ["forecast"]:  # It ends in a second, so collecting garbage is wasted time.
        gc.disable()
    # Or pydantic reads the metadata of every installed package, in search of plug-ins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "true")
    atexit.register(gc.freeze)  # Or Python spends seconds collecting modules on its way out.
    # Work is shared among processes. On matrices this small, more threads only wait for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a letter of someone's name.
        sys.stdout.reconfigure(errors="replace")
    # Treat SIGTERM like Ctrl-C, so that servers and workers are stopped on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run_command(sys.argv[1:])
