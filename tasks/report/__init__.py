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
from glucast.tasks.report.charts import chart_data, traced
from glucast.tasks.report.overview import Overview
from glucast.tasks.report.results import Results
from glucast.tasks.report.situations import largest_misses
from glucast.tasks.results.metrics import APP_CAVEAT

FOLDER = Path(__file__).parent
SCRIPTS = ("person.js", "page.js")


def write_page(results: Results, settings: dict[str, Any], spread: Map = map) -> None:
    templates = Environment(
        loader=FileSystemLoader(FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    overview, shown = Overview.of(results, spread), list(traced(results))
    page = templates.get_template("page.html").render(
        results=results,
        caveats=results.caveats,
        app_caveat=APP_CAVEAT,
        least_nights_for_auc=LEAST_NIGHTS_FOR_AUC,
        charts=chart_data(results, overview, shown),
        situations=overview.by_situation,
        misses=largest_misses(shown, results.horizons_min[0]),
        missed_lows=[
            low for own in shown for low in own.missed_lows(results.alarm_settings.sides[0])
        ],
        settings=settings,
        style=(FOLDER / "page.css").read_text(encoding="utf-8"),
        scripts=[
            get_plotlyjs(),
            *((FOLDER / name).read_text(encoding="utf-8") for name in SCRIPTS),
        ],
    )
    write_text(results.files.report, page)
