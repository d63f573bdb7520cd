"""The commands that simulate people, run the papers' experiments and pre-train a model."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from glucast.cli.display.next_steps import glucast_command, show_next_steps
from glucast.cli.options import Changes, Patients, Workdir
from glucast.installation import PIPELINE_PACKAGES, is_installed
from glucast.workspace import Workspace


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
    from glucast.simulator.export import write_cohort

    summary = write_cohort(
        out,
        patients,
        people=people,
        days=days,
        step_min=step,
        seed=seed,
        scenario=scenario,
        closed_loop=closed_loop,
    )
    next_command = "run" if all(map(is_installed, PIPELINE_PACKAGES)) else "forecast"
    print(f"{summary}\nNext: {glucast_command()} {next_command} {shlex.quote(str(out))}")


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
    from glucast.cli.display.papers import show_findings
    from glucast.cli.display.progress import TerminalProgress
    from glucast.flows.launch.reproduce import reproduce as reproduce_paper

    with TerminalProgress() as progress:
        workspace = Workspace(workdir.resolve())
        findings = reproduce_paper(workspace, paper, data, patients, seed, progress)
    show_findings(findings, is_paper_scenario=data is None)
    show_next_steps(workdir, Workspace(workdir).papers / paper)


def pretrain(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY...", help="Folders or files.")],
    workdir: Workdir = Path("pretraining"),
    changes: Changes = None,
) -> None:
    """Make the shipped model again, or one of your own."""
    from glucast.cli.display.leaderboard import show_pretraining
    from glucast.cli.display.progress import TerminalProgress
    from glucast.flows.launch import pretrain as launch

    workspace = Workspace(workdir.resolve())
    with TerminalProgress() as progress:
        launch.pretrain(workspace, studies, changes or [], progress)
    show_pretraining(workspace)
    show_next_steps(workdir, Workspace(workdir).pretrained)
