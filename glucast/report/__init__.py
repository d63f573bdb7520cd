"""Writing report.html: one page on a run or a backtest, which opens offline.

The page holds no time of day and no path, so the same results always give the same bytes. Its
tables come from the Jinja templates in this folder, starting with page.html. Its charts are drawn
in the browser by the scripts in this folder, from the numbers that `charts.py` embeds.
"""

from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from glucast.alarms.nights import LEAST_NIGHTS_FOR_AUC
from glucast.files import write_text
from glucast.installation.plotly_js import plotly_js
from glucast.on_demand import Map
from glucast.report.charts import chart_data, periods_to_trace
from glucast.report.overview import CohortOverview
from glucast.report.person_details import PersonDetails
from glucast.report.results import Results
from glucast.results.metrics import APP_CAVEAT
from glucast.simulator.names import count_of_people

FOLDER = Path(__file__).parent
SCRIPTS = ("plot.js", "cohort.js", "grids.js", "person.js", "trace.js", "forecast.js", "page.js")
"""The page's scripts, in order. They share one scope, and the last one starts the drawing."""


def write_page(results: Results, settings: dict[str, Any], parallel_map: Map = map) -> None:
    """Write the report. `settings` are listed at its end, and `parallel_map` reads the people."""
    overview = CohortOverview.of(results, parallel_map)
    periods = periods_to_trace(results)
    low_side, _ = results.alarm_settings.sides
    person_details = [
        PersonDetails.of(period, results.horizons_min, results.traced_policy, low_side)
        for period in periods
    ]
    template = _template_environment().get_template("page.html")
    page = template.render(
        results=results,
        cohort_name=count_of_people(len(results.cohort["people"]), results.cohort["simulated"]),
        caveats=results.caveats,
        app_caveat=APP_CAVEAT,
        least_nights_for_auc=LEAST_NIGHTS_FOR_AUC,
        charts=chart_data(results, overview, periods),
        rmse_by_situation=overview.rmse_by_situation,
        false_alarm_counts=overview.false_alarm_counts,
        person_details=person_details,
        settings=settings,
        style=_read_asset("page.css"),
        scripts=[plotly_js(), *map(_read_asset, SCRIPTS)],
    )
    write_text(results.files.report, page)


def _template_environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(FOLDER),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["format_number"] = _format_number
    return environment


def _read_asset(name: str) -> str:
    return (FOLDER / name).read_text(encoding="utf-8")


def _format_number(value: float, decimals: int, signed: bool = False) -> str:
    """Format a number, with no sign if it rounds to zero, as plot.js's `formatGlucose` does."""
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z.{decimals}f}"
