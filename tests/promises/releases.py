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


@dataclass(frozen=True)
class Release:
    commit: str
    folder: Path
    """It has the release's `source`, and its build in `installed`."""

    @property
    def usage(self):
        return self.folder / "source/docs/usage.md"

    @property
    def users_files(self):
        """What a user wrote against this release."""
        return HERE / self.commit

    @property
    def environment(self):
        """That in which `glucast` is the release."""
        return {"PYTHONPATH": str(self.folder / "installed")}

    @cached_property
    def surface(self):
        return self.surface_in(self.environment)

    def surface_in(self, environment):
        script = HERE / "surface.py"
        done = command(sys.executable, script, self.usage, cwd=self.folder, env=environment)
        return json.loads(done.stdout)

    def findings(self, folder, environment=None):
        program = self.users_files / "program.py"
        return json.loads(command(sys.executable, program, cwd=folder, env=environment).stdout)

    def install(self, source):
        options = ["--no-deps", "--no-build-isolation", "--upgrade", "--target=installed"]
        command(sys.executable, "-m", "pip", "install", *options, f"./{source}", cwd=self.folder)

    def upgrade(self):
        """Install today's code over the release, as a user does. No later test has the release."""
        clutter = shutil.ignore_patterns(".*", "build", "data", "mlruns", "*.egg-info")
        shutil.copytree(ROOT, self.folder / "today", symlinks=True, ignore=clutter)
        self.install("today")


def assert_same(found, expected, prefixes=""):
    differing = {
        name: (found[name][:6], values[:6])
        for name, values in expected.items()
        if name.startswith(prefixes) and found[name] != pytest.approx(values, abs=1e-6)
    }
    assert not differing, "".join(f"\n{name}: {pair}" for name, pair in differing.items())


def broken_promises(before, now):
    """What would stop a call or a command line that fitted the earlier surface."""
    for group in ("python", "families", "commands"):
        for name, released in before[group].items():
            if (current := now[group].get(name)) is None:
                yield f"{name} is gone"
                continue
            for argument, was in released.items():
                if argument not in current:
                    yield f"{name} has lost {argument}"
                elif was["place"] not in (None, current[argument]["place"]):
                    yield f"{name} has moved {argument}"
            for argument, facts in current.items():
                if facts["required"] and not released.get(argument, {}).get("required"):
                    yield f"{name} now needs {argument}"
