"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import signal
import sys
from pathlib import Path
from typing import Annotated

import typer

from glucast.errors import GlucastError, InputError
from glucast.tasks.workspace import Workspace

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,  # They would print patient data from local variables.
    help="Forecast blood glucose in type 1 diabetes. Research software, not a medical device.",
)

Workdir = Annotated[Path, typer.Option(metavar="DIR", help="The workspace.")]


@app.command()
def run(
    data: Annotated[
        Path | None,
        typer.Argument(help="A file or folder to copy in. Without it, the workspace's own data."),
    ] = None,
    workdir: Workdir = Path(),
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change params.yaml. The value is YAML."),
    ] = None,
) -> None:
    """Run whatever part of the pipeline is out of date, and show the leaderboard."""
    from glucast.cli.leaderboard import show_next_steps, show_results
    from glucast.cli.progress import TerminalProgress
    from glucast.flows.run import run as run_pipeline

    workspace = Workspace(workdir.resolve())
    with TerminalProgress() as progress:
        run_pipeline(workspace, data, changes or [], progress)
    show_results(workspace)
    show_next_steps(workdir)


@app.command()
def ui(
    workdir: Workdir = Path(),
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on 127.0.0.1.")] = 5000,
) -> None:
    """Open MLflow on the workspace, to compare runs."""
    from glucast.flows.ui import serve_ui, ui_address

    workspace = Workspace(workdir.resolve())
    print(f"MLflow is starting at {ui_address(workspace, port)} (Ctrl-C stops it)", flush=True)
    serve_ui(workspace, port)


@app.command(hidden=True)
def stage(name: str) -> None:
    """Run one stage in this folder, as dvc.yaml does."""
    from glucast.cli.leaderboard import show_results
    from glucast.tasks.stage import run_stage

    workspace = Workspace(Path.cwd())
    run_stage(workspace, name, progress=lambda done, total: None)
    if name == "evaluate":
        show_results(workspace)


def main() -> None:
    # As for Ctrl-C: unwind, so that servers and workers are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except (GlucastError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
