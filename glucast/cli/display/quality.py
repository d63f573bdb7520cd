"""`glucast inspect`, for the terminal."""

from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from glucast.readers.quality.report import Report
from glucast.units import Unit, in_unit


def show_reports(reports: Sequence[Report], unit: Unit) -> None:
    console = Console(highlight=False, markup=False, emoji=False)
    for report in reports:
        table = Table.grid(padding=(0, 2))
        table.add_column(style="dim", no_wrap=True)
        for label, value in _facts(report, unit).items():
            table.add_row(f"  {label}", value)
        for warning in report.warnings:
            table.add_row(Text("  warning", "not dim yellow"), warning)
        console.print(
            Text.assemble((report.subject, "bold"), f" ({report.format})"), table, "", sep="\n"
        )


def _facts(report: Report, unit: Unit) -> dict[str, str]:
    facts = {"readings": str(report.readings)}
    if report.step_min:
        facts["readings"] += f", every {report.step_min} min, covering {report.coverage_pct:.0f}%"
    if report.first and report.last:
        zone = " UTC" if report.first.endswith("+00:00") else ""
        span = f"{report.first[:16]} to {report.last[:16]}".replace("T", " ")
        facts["span"] = f"{span}{zone} ({report.days:.1f} days)"
        gaps = (f"{gap.hours:g} h on {gap.start[:10]}" for gap in report.longest_gaps)
        facts["longest gaps"] = ", ".join(gaps) or "none"
    if report.mean_mgdl is not None:
        facts["glucose"] = (
            f"mean {in_unit(report.mean_mgdl, unit)} {unit}; {report.in_range_pct:.0f}% in range, "
            f"{report.below_range_pct:.1f}% below, {report.above_range_pct:.0f}% above"
        )
    if figures := report.clinical:
        facts["time in ranges"] = (
            f"{figures.very_low_pct:.1f}% very low, {figures.low_pct:.1f}% low, "
            f"{figures.high_pct:.0f}% high, {figures.very_high_pct:.0f}% very high; "
            f"{figures.tight_range_pct:.0f}% in the tight range"
        )
        indices = f"GRI {figures.gri:.0f}"
        if figures.gmi_pct is not None:
            indices = f"GMI {figures.gmi_pct:.1f}%, CV {figures.cv_pct:.0f}%, {indices}"
        few = "" if figures.enough_data else " (these need 14 days with 70% of the readings)"
        facts["indices"] = indices + few
    if report.censored_readings:
        facts["Low or High"] = (
            f"{report.censored_readings} of the readings: they count in the ranges and the GRI, "
            "but not in the mean, GMI or CV"
        )
    if report.step_min:
        insulin = f"{report.insulin_u_per_day:.1f} U of" if report.insulin_u_per_day else "no"
        carbs = f"{report.carbs_g_per_day:.0f} g of" if report.carbs_g_per_day else "no"
        facts["logged per day"] = f"{insulin} insulin, {carbs} carbohydrate"
    return facts
