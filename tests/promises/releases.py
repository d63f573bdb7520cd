"""Building a release from git history, and comparing it with today's code."""

import json
import shutil
import sys
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pytest

from workspaces import ROOT, command

HERE = Path(__file__).parent
CHAMPION_FINDINGS = ("forecast None", "models:/")
"""How the names begin, in a program's findings, of the forecasts that the champion made."""


@dataclass(frozen=True)
class Release:
    """A released version of glucast."""

    commit: str
    folder: Path
    """Holds the release's files in `source`, and its build in `installed`."""

    @property
    def usage_page(self):
        """The release's docs/usage.md, which says what is public."""
        return self.folder / "source/docs/usage.md"

    @property
    def user_files(self):
        """The folder of what a user wrote against this release."""
        return HERE / self.commit

    @property
    def environment(self):
        """The variables that make Python import glucast from `installed`."""
        return {"PYTHONPATH": str(self.folder / "installed")}

    @cached_property
    def public_api(self):
        """The release's public names, arguments, settings and flags."""
        return self._public_api_in(self.environment)

    def public_api_today(self):
        """What today's code has for the names that the release made public."""
        return self._public_api_in({})

    def _public_api_in(self, environment):
        script = [sys.executable, HERE / "public_api.py", self.usage_page]
        return json.loads(command(*script, cwd=self.folder, env=environment).stdout)

    def run_program(self, folder, environment=None):
        """Run the user's program, by default with today's code, and return what it found."""
        program = self.user_files / "program.py"
        return json.loads(command(sys.executable, program, cwd=folder, env=environment).stdout)

    def install(self, source):
        """Install the code in a subfolder of this name, over whatever is in `installed`."""
        options = ["--no-deps", "--no-build-isolation", "--upgrade", "--target=installed"]
        command(sys.executable, "-m", "pip", "install", *options, f"./{source}", cwd=self.folder)

    def upgrade(self):
        """Install today's code over the release, as a user does. No later test has the release."""
        clutter = shutil.ignore_patterns(".*", "build", "data", "mlruns", "*.egg-info")
        shutil.copytree(ROOT, self.folder / "today", symlinks=True, ignore=clutter)
        self.install("today")


def assert_same_findings(actual, expected, prefixes=""):
    """Check two runs of a program against each other, in the findings that have these prefixes."""
    differences = [
        f"{name}: {actual[name][:6]}, and not {values[:6]}"
        for name, values in expected.items()
        if name.startswith(prefixes) and actual[name] != pytest.approx(values, abs=1e-6)
    ]
    assert not differences, "\n".join(differences)


def assert_no_source_link_is_broken(workspace):
    """Check that every source file that a workspace links to is still installed, as DVC needs."""
    links = list(workspace.sources.iterdir())
    assert len(links) > 50
    assert [link.name for link in links if not link.exists()] == []


def assert_no_metric_is_lost(before, after):
    """Check that a later metrics.json has every family and figure of an earlier one."""
    assert before.keys() <= after.keys()
    for family in before.keys() - {"alarms"}:
        assert before[family]["h30"].keys() <= after[family]["h30"].keys()


def broken_promises(released_api, current_api):
    """List each change that would stop a call or a command line that fitted the released API."""
    faults = []
    for group in ("python", "families", "commands"):
        for name, released_arguments in released_api[group].items():
            if name in current_api[group]:
                faults += _broken_arguments(name, released_arguments, current_api[group][name])
            else:
                faults.append(f"{name} is gone")
    return faults


def _broken_arguments(name, released_arguments, current_arguments):
    """Yield a sentence for each argument that is lost, has moved, or has become required."""
    for argument, released in released_arguments.items():
        if argument not in current_arguments:
            yield f"{name} has lost {argument}"
        elif released["position"] not in (None, current_arguments[argument]["position"]):
            yield f"{name} has moved {argument}"
    for argument, current in current_arguments.items():
        if current["required"] and not released_arguments.get(argument, {}).get("required"):
            yield f"{name} now needs {argument}"
