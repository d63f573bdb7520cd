"""Telling the user where a command's results are, and what to run next."""

import shlex
import shutil
import sys
from pathlib import Path


def show_next_steps(workdir: Path, results: Path) -> None:
    """Print the path of the results, and the command that opens the runs in a browser."""
    ui_command = f"{glucast_command()} ui"
    if workdir != Path():
        ui_command += f" --workdir {shlex.quote(str(workdir))}"
    print(f"\nResults:      {results}\nCompare runs: {ui_command}")


def glucast_command() -> str:
    """Return what to type to run glucast, even if its environment is not activated."""
    return "glucast" if shutil.which("glucast") else shlex.quote(sys.argv[0])
