"""The commands that run the pipeline and show its runs."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from glucast.cli.display.next_steps import show_next_steps
from glucast.cli.options import Changes, Read, Workdir, read_options_as_changes
from glucast.workspace import Workspace


def run(
    data: Annotated[
        str | None,
        typer.Argument(
            help="A file, folder or Nightscout URL. Default: the workspace's data, or simulated."
        ),
    ] = None,
    workdir: Workdir = Path(),
    changes: Changes = None,
    read: Read = None,
    name: Annotated[str | None, typer.Option(help="What to call the run in MLflow.")] = None,
    note: Annotated[str | None, typer.Option(help="A remark to keep with it.")] = None,
) -> None:
    """Run whatever part of the pipeline is out of date, and show the leaderboard."""
    from glucast.cli.display.leaderboard import show_results
    from glucast.cli.display.progress import TerminalProgress
    from glucast.flows.launch.run import run as run_pipeline
    from glucast.tasks.execution.stage import RunLabel

    all_changes = [*(changes or []), *read_options_as_changes(read)]
    workspace = Workspace(workdir.resolve())
    label = RunLabel(name, note)
    with TerminalProgress() as progress:
        champion = run_pipeline(workspace, data, all_changes, progress, label)
    show_results(workspace)
    print(f"Champion: {champion or 'none, as every family failed'}")
    show_next_steps(workdir, Workspace(workdir).report)


def ui(
    workdir: Workdir = Path(),
    port: Annotated[int, typer.Option(min=1, max=65535, help="MLflow's, on 127.0.0.1.")] = 5000,
) -> None:
    """Open MLflow and Prefect on the workspace, to compare runs and see how they went."""
    with suppress(KeyboardInterrupt):
        from glucast.cli.display.warnings import TerminalWarnings
        from glucast.flows.launch.ui import serve_pages

        serve_pages(Workspace(workdir.resolve()), port, TerminalWarnings())


def stage(name: str) -> None:
    """Run one stage in this folder, as dvc.yaml does."""
    from glucast.flows.launch.dvc_stage import run_dvc_stage

    workspace = Workspace(Path.cwd())
    run_dvc_stage(workspace, name)
    if name == "evaluate":
        from glucast.cli.display.leaderboard import show_results

        show_results(workspace)
