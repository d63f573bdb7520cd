"""The commands. Each imports what it needs when it runs, so that `--help` is quick."""

import atexit
import gc
import json
import os
import shlex
import shutil
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from glucast.cli import records, upkeep
from glucast.cli.options import Patients, Read, Workdir, read_changes, read_options
from glucast.errors import GlucastError, InputError
from glucast.tasks.workspace import Workspace

GC_THRESHOLD = 100_000
"""At Python's 700, a fifth of the time spent importing goes to collecting garbage."""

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


@app.command()
def run(
    data: Annotated[
        str | None,
        typer.Argument(
            help="A file, folder or Nightscout URL. Default: the workspace's data, or simulated."
        ),
    ] = None,
    workdir: Workdir = Path(),
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change params.yaml. The value is YAML."),
    ] = None,
    read: Read = None,
) -> None:
    """Run whatever part of the pipeline is out of date, and show the leaderboard."""
    from glucast.cli.leaderboard import show_results
    from glucast.cli.progress import TerminalProgress
    from glucast.flows.run import run as run_pipeline

    read_options(read)
    reading = [f"input.{key}={json.dumps(value)}" for key, value in read_changes(read).items()]
    workspace = Workspace(workdir.resolve())
    with TerminalProgress() as progress:
        champion = run_pipeline(workspace, data, [*(changes or []), *reading], progress)
    show_results(workspace)
    print(f"Champion: {champion or 'none, as every family failed'}")
    show_next_steps(workdir, Workspace(workdir).report)


for command in (records.inspect, records.convert, records.forecast, records.alarms, records.watch):
    app.command()(command)
for upkeep_command in (upkeep.retrain, upkeep.schedule, upkeep.promote, upkeep.rollback):
    app.command()(upkeep_command)


@app.command()
def simulate(
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write a CSV file a person.")],
    people: Annotated[int | None, typer.Option(help="How many: 6, or all of --patients.")] = None,
    days: int = 28,
    step: Annotated[int, typer.Option(metavar="MIN", help="The sensor's step: 1, 3, 5 or 15.")] = 5,
    seed: int = 0,
    scenario: Annotated[str, typer.Option(help="daily-life or fixed-meals.")] = "daily-life",
    closed_loop: Annotated[bool, typer.Option(help="Let a controller adjust the basal.")] = False,
    patients: Patients = None,
) -> None:
    """Write a cohort of virtual people as plain CSV."""
    from glucast.tasks.simulate import write_cohort

    sizes = {"people": people, "days": days, "step_min": step, "seed": seed}
    summary = write_cohort(out, patients, scenario=scenario, closed_loop=closed_loop, **sizes)
    print(f"{summary}\nNext: {_command()} run {shlex.quote(str(out))}")


@app.command()
def reproduce(
    paper: Annotated[str, typer.Argument(help="hbj, lv, nar or kalman.")],
    data: Annotated[
        Path | None, typer.Argument(help="A file or folder. Without it, simulated people.")
    ] = None,
    workdir: Workdir = Path(),
    seed: Annotated[int, typer.Option(min=0)] = 0,
    patients: Patients = None,
) -> None:
    """Run a paper's experiment, and show its numbers beside ours."""
    from glucast.cli.findings import show_findings
    from glucast.cli.progress import TerminalProgress
    from glucast.flows.reproduce import reproduce as reproduce_paper

    with TerminalProgress() as progress:
        workspace = Workspace(workdir.resolve())
        findings = reproduce_paper(workspace, paper, data, patients, seed, progress)
    show_findings(findings, simulated=data is None)
    show_next_steps(workdir, Workspace(workdir).papers / paper)


@app.command()
def ui(
    workdir: Workdir = Path(),
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port, on 127.0.0.1.")] = 5000,
) -> None:
    """Open MLflow on the workspace, to compare runs."""
    with suppress(KeyboardInterrupt):
        from glucast.flows.ui import serve_ui, ui_address

        workspace = Workspace(workdir.resolve())
        print(f"MLflow is starting at {ui_address(workspace, port)} (Ctrl-C stops it)", flush=True)
        serve_ui(workspace, port)


@app.command(hidden=True)
def stage(name: str) -> None:
    """Run one stage in this folder, as dvc.yaml does."""
    from glucast.cli.leaderboard import show_results
    from glucast.tasks.guard import alone_in_stage
    from glucast.tasks.stage import run_stage

    workspace = Workspace(Path.cwd())
    if name == "fingerprint":  # It is the first to run after an upgrade.
        from glucast.tasks.scaffold import require_current_graph

        require_current_graph(workspace)
    with alone_in_stage(workspace):
        run_stage(workspace, name, progress=lambda done, total: None)
    if name == "evaluate":
        show_results(workspace)


def show_next_steps(workdir: Path, results: Path) -> None:
    option = "" if workdir == Path() else f" --workdir {shlex.quote(str(workdir))}"
    print(f"\nResults:      {results}\nCompare runs: {_command()} ui{option}")


def _command() -> str:
    """How to call glucast again, also when its environment is not activated."""
    return "glucast" if shutil.which("glucast") else shlex.quote(sys.argv[0])


def main() -> None:
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # Or Python spends seconds collecting modules on its way out.
    # Work is spread over processes. On matrices this small, more threads only wait for each other.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    # As for Ctrl-C: unwind, so that servers and workers are stopped.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        app()
    except (GlucastError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
