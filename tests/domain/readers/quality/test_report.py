"""The quality report sums up a record, and names its faults."""

import numpy as np
import pandas as pd
import pytest

from exports import dexcom, report_of, reports_of, save, trace, warnings_with
from glucast.cli.display.quality import show_reports
from glucast.errors import InputError
from glucast.readers.parsing import text

SLOTS_PER_DAY = 288


def dexcom_report(tmp_path, readings, *events):
    return report_of(save(tmp_path / "p.csv", dexcom(readings, *events)))


def test_a_report_sums_a_record_up(tmp_path):
    readings = trace(count=2 * SLOTS_PER_DAY)
    readings[:] = np.tile([60, 100, 150, 200], SLOTS_PER_DAY // 2)
    meal = {1: "2024-03-13T09:00:00", 2: "Carbs", 9: 90}
    quality = dexcom_report(tmp_path, readings.drop(readings.index[100:172]), meal)
    assert (quality.step_min, quality.coverage_pct, quality.mean_mgdl) == (5, 87.5, 127.5)
    assert (quality.below_range_pct, quality.in_range_pct, quality.above_range_pct) == (25, 50, 25)
    assert [(gap.start, gap.hours) for gap in quality.longest_gaps] == [
        ("2024-03-13T16:15:00", 6.1)
    ]
    assert (quality.carbs_g_per_day, quality.warnings) == (45, [])


def test_low_and_high_count_in_the_ranges_but_in_neither_the_mean_nor_the_gmi(tmp_path):
    quality = dexcom_report(tmp_path, pd.Series([90, 110, "High", "High"], trace(count=4).index))
    assert (quality.mean_mgdl, quality.censored_readings) == (100, 2)
    assert (quality.clinical.gmi_pct, quality.clinical.cv_pct) == (5.7, 14.14)
    assert quality.clinical.very_high_pct == 50


def test_a_record_that_is_all_high_has_no_mean_and_no_gmi(tmp_path, capsys):
    quality = dexcom_report(tmp_path, pd.Series("High", trace().index))
    assert (quality.mean_mgdl, quality.clinical.gmi_pct, quality.clinical.gri) == (None, None, 100)
    show_reports([quality], "mg/dL")
    assert "GRI 100" in capsys.readouterr().out


def test_a_stretch_that_someone_interpolated_is_found(tmp_path):
    readings = trace(count=SLOTS_PER_DAY).astype(float)
    readings.iloc[101:107] = np.nan
    assert warnings_with(
        dexcom_report(tmp_path, readings.interpolate().round(2)), "interpolated: 1"
    )


def test_a_log_that_stops_early_is_found(tmp_path):
    meals = ({1: f"2024-03-{day}T09:00:00", 2: "Carbs", 9: 50} for day in (13, 14))
    assert warnings_with(
        dexcom_report(tmp_path, trace(count=12 * SLOTS_PER_DAY), *meals), "meal log stops early, 10"
    )


@pytest.mark.parametrize(("seed", "verdict"), [(0, "nearly identical"), (2, "two people's")])
def test_a_second_stream_is_found(tmp_path, seed, verdict):
    first, second = (
        trace("2024-03-13 00:01", SLOTS_PER_DAY),
        trace("2024-03-13 00:03", SLOTS_PER_DAY, seed=seed),
    )
    assert warnings_with(dexcom_report(tmp_path, pd.concat([first, second]).sort_index()), verdict)


def test_one_trace_in_two_peoples_files_is_found(tmp_path):
    rows = [
        [name, str(t), str(v)] for name in "ab" for t, v in trace(count=2 * SLOTS_PER_DAY).items()
    ]
    a, b = reports_of(save(tmp_path / "p.csv", [["subject", "time", "glucose_mgdl"], *rows]))
    assert warnings_with(a, "readings that b has too")
    assert warnings_with(b, "readings that a has too")


@pytest.mark.parametrize("year", [1024, 1970, 2924, 9999])
def test_a_stray_date_is_left_out_and_makes_no_huge_grid(tmp_path, year):
    quality = dexcom_report(tmp_path, trace(), {1: f"{year}-03-13T09:00:00", 2: "EGV", 7: 100})
    assert (quality.readings, quality.coverage_pct) == (25, 100)
    assert warnings_with(quality, "impossible date")


def test_an_oversized_file_is_refused_unread(tmp_path):
    path = save(tmp_path / "p.csv", dexcom(trace(count=SLOTS_PER_DAY * 3)))
    with path.open("r+") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"p\.csv: is over 1 GB"):
        report_of(path)
