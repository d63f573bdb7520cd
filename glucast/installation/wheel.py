"""A build step that copies plotly.js into the wheel, for `plotly_js` to find."""

from pathlib import Path

from plotly.offline import get_plotlyjs
from setuptools.command.build import build


class BuildWithPlotlyJs(build):
    """Builds the package, and adds plotly.js to it. The file opens with its own licence."""

    def run(self) -> None:
        super().run()
        target = Path(self.build_lib, "glucast", "installation", "plotly.min.js")
        target.write_text(get_plotlyjs(), encoding="utf-8")
