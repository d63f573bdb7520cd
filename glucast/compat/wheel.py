"""A build step that leaves an empty file in the wheel wherever a released source file has moved.

Both releases need it. Their workspaces hold links to the installed source files, and `dvc repro`
stops at a link that leads nowhere, before any stage can mend it. `moved_files/` has a list of
those paths for each release.
"""

from pathlib import Path

from setuptools.command.build_py import build_py

LISTS = Path(__file__).parent / "moved_files"


class BuildWithMovedFiles(build_py):
    """Copies the package's files for a wheel, and adds the empty ones."""

    def run(self) -> None:
        super().run()
        if self.editable_mode:
            return
        for listing in LISTS.glob("*.txt"):
            for moved in listing.read_text().split():
                placeholder = Path(self.build_lib, "glucast", moved)
                placeholder.parent.mkdir(parents=True, exist_ok=True)
                placeholder.write_text("")
