"""Where to look after a command."""

import shlex
import shutil
import sys
from pathlib import Path


def show_next_steps(workdir: Path, results: Path) -> None:
    option = "" if workdir == Path() else f" --workdir {shlex.quote(str(workdir))}"
    print(f"\nResults:      {results}\nCompare runs: {glucast_command()} ui{option}")


def glucast_command() -> str:
    """How to call glucast again, also when its environment is not activated."""
    return "glucast" if shutil.which("glucast") else shlex.quote(sys.argv[0])
