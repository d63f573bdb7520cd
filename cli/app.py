"""The program `glucast`: its commands, and how it starts and ends."""

import atexit
import gc
import io
import os
import signal
import sys
from typing import Annotated

import typer

from glucast import GC_THRESHOLD
from glucast.cli.commands import champion, forecasts, pipeline, records, research
from glucast.errors import GlucastError, InputError

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print patient data from local variables.
    help="Forecast blood glucose in type 1 diabetes. Research software, not a medical device.",
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        print(f"glucast {metadata.version('glucast')}")
        raise typer.Exit


@app.callback()
def options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None: ...


for panel, commands in {
    "Forecasts and alarms": (
        forecasts.forecast,
        forecasts.backtest,
        forecasts.alarms,
        forecasts.watch,
    ),
    "Exports": (records.inspect, records.convert),
    "Training": (pipeline.run, pipeline.ui),
    "The champion": (
        champion.status,
        champion.retrain,
        champion.schedule,
        champion.promote,
        champion.rollback,
    ),
    "Research": (research.simulate, research.reproduce, research.pretrain),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.command(hidden=True)(pipeline.stage)


def main() -> None:
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # Or Python spends seconds collecting modules on its way out.
    # Work is spread over processes. On matrices this small, more threads only wait for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may lack a letter of someone's name.
        sys.stdout.reconfigure(errors="replace")
    # As for Ctrl-C: unwind, so that servers and workers are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except (GlucastError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
