"""Showing the quality reports of `glucast inspect` in the terminal."""

from collections.abc import Iterator, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from glucast.readers.quality.report import QualityReport
from glucast.units import Unit, in_unit

Row = tuple[str, str]
"""A label and its text."""


def show_reports(reports: Sequence[QualityReport], unit: Unit) -> None:
    """Print what each person's export holds, with its clinical figures and warnings."""
    console = Console(highlight=False, markup=False, emoji=False)
    for report in reports:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        rows = [*_coverage_rows(report), *_glucose_rows(report, unit), *_logging_rows(report)]
        for label, text in rows:
            table.add_row(f"  {label}", text)
        for warning in report.warnings:
            table.add_row(Text("  warning", "not dim yellow"), warning)
        heading = Text.assemble((report.subject, "bold"), f" ({report.format})")
        console.print(heading, table, "", sep="\n")


def _coverage_rows(report: QualityReport) -> Iterator[Row]:
    readings = str(report.readings)
    if report.step_min:
        readings += f", every {report.step_min} min, covering {report.coverage_pct:.0f}%"
    yield "readings", readings

    if report.first and report.last:
        span = f"{report.first[:16]} to {report.last[:16]}".replace("T", " ")
        if report.first.endswith("+00:00"):
            span += " UTC"
        yield "span", f"{span} ({report.days:.1f} days)"
        gaps = [f"{gap.hours:g} h on {gap.start[:10]}" for gap in report.longest_gaps]
        yield "longest gaps", ", ".join(gaps) or "none"


def _glucose_rows(report: QualityReport, unit: Unit) -> Iterator[Row]:
    if report.mean_mgdl is not None:
        glucose = (
            f"mean {in_unit(report.mean_mgdl, unit)} {unit}; {report.in_range_pct:.0f}% in range, "
            f"{report.below_range_pct:.1f}% below, {report.above_range_pct:.0f}% above"
        )
        yield "glucose", glucose

    if clinical := report.clinical:
        ranges = (
            f"{clinical.very_low_pct:.1f}% very low, {clinical.low_pct:.1f}% low, "
            f"{clinical.high_pct:.0f}% high, {clinical.very_high_pct:.0f}% very high; "
            f"{clinical.tight_range_pct:.0f}% in the tight range"
        )
        yield "time in ranges", ranges
        indices = f"GRI {clinical.gri:.0f}"
        if clinical.gmi_pct is not None:
            indices = f"GMI {clinical.gmi_pct:.1f}%, CV {clinical.cv_pct:.0f}%, {indices}"
        if not clinical.enough_data:
            indices += " (these need 14 days with 70% of the readings)"
        yield "indices", indices

    if report.censored_readings:
        censored = (
            f"{report.censored_readings} of the readings: they count in the ranges and the GRI, "
            "but not in the mean, GMI or CV"
        )
        yield "Low or High", censored


def _logging_rows(report: QualityReport) -> Iterator[Row]:
    if report.step_min:
        insulin = f"{report.insulin_u_per_day:.1f} U of" if report.insulin_u_per_day else "no"
        carbs = f"{report.carbs_g_per_day:.0f} g of" if report.carbs_g_per_day else "no"
        yield "logged per day", f"{insulin} insulin, {carbs} carbohydrate"
