"""One page on the whole run, which opens offline.

It holds no time of day or machine's path, so the same results always give the same bytes.
"""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from glucast.alarms.nights import LEAST_NIGHTS_FOR_AUC
from glucast.files import write_text
from glucast.on_demand import Map
from glucast.report.charts import chart_data, traced
from glucast.report.overview import Overview
from glucast.report.results import Results
from glucast.report.review import Review
from glucast.results.metrics import APP_CAVEAT

FOLDER = Path(__file__).parent
SCRIPTS = ("plot.js", "cohort.js", "grids.js", "person.js", "trace.js", "forecast.js", "page.js")
"""They share one scope, and the last starts the drawing."""


def write_page(results: Results, settings: dict[str, Any], parallel_map: Map = map) -> None:
    templates = Environment(
        loader=FileSystemLoader(FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters["rounded"] = _rounded
    overview, shown = Overview.of(results, parallel_map), list(traced(results))
    low, _ = results.alarm_settings.sides
    page = templates.get_template("page.html").render(
        results=results,
        caveats=results.caveats,
        app_caveat=APP_CAVEAT,
        least_nights_for_auc=LEAST_NIGHTS_FOR_AUC,
        charts=chart_data(results, overview, shown),
        situations=overview.by_situation,
        false_alarms=overview.false_alarms,
        reviews=[
            Review.of(period, results.horizons_min, results.traced_policy, low) for period in shown
        ],
        settings=settings,
        style=(FOLDER / "page.css").read_text(encoding="utf-8"),
        scripts=[
            get_plotlyjs(),
            *((FOLDER / name).read_text(encoding="utf-8") for name in SCRIPTS),
        ],
    )
    write_text(results.files.report, page)


def _rounded(value: float, digits: int, signed: bool = False) -> str:
    """What rounds to zero has no sign. `written`, in plot.js, does the same in either unit."""
    sign = "+" if signed and round(value, digits) else ""
    return f"{value:{sign}z.{digits}f}"
