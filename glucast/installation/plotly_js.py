"""Finding plotly.js, which draws the report's charts.

glucast uses nothing else of the `plotly` package, which takes 70 MB. So a wheel holds a copy of
that one file, and the light install does without the package.
"""

from pathlib import Path

from glucast.installation import require_packages

BUNDLED_FILE = Path(__file__).with_name("plotly.min.js")


def plotly_js() -> str:
    """Return the text of plotly.js: the wheel's copy, or in an editable install, the package's."""
    if BUNDLED_FILE.exists():
        return BUNDLED_FILE.read_text(encoding="utf-8")
    require_packages(["plotly"], "the report")
    from plotly.offline import get_plotlyjs

    return get_plotlyjs()
