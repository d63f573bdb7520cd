import numpy as np
import pandas as pd
import pytest

from exports import dexcom, report, reports, save, trace, warned
from glucast.cli.display.quality import show_reports
from glucast.errors import InputError
from glucast.readers.parsing import text

DAY = 288


def inspected(tmp_path, readings, *events):
    return report(save(tmp_path / "p.csv", dexcom(readings, *events)))


def test_a_report_sums_a_record_up(tmp_path):
    readings = trace(count=2 * DAY)
    readings[:] = np.tile([60, 100, 150, 200], DAY // 2)
    meal = {1: "2024-03-13T09:00:00", 2: "Carbs", 9: 90}
    found = inspected(tmp_path, readings.drop(readings.index[100:172]), meal)
    assert (found.step_min, found.coverage_pct, found.mean_mgdl) == (5, 87.5, 127.5)
    assert (found.below_range_pct, found.in_range_pct, found.above_range_pct) == (25, 50, 25)
    assert [(gap.start, gap.hours) for gap in found.longest_gaps] == [("2024-03-13T16:15:00", 6.1)]
    assert (found.carbs_g_per_day, found.warnings) == (45, [])


def test_low_and_high_count_in_the_ranges_but_in_neither_the_mean_nor_the_gmi(tmp_path):
    found = inspected(tmp_path, pd.Series([90, 110, "High", "High"], trace(count=4).index))
    assert (found.mean_mgdl, found.censored_readings) == (100, 2)
    assert (found.clinical.gmi_pct, found.clinical.cv_pct) == (5.7, 14.14)
    assert found.clinical.very_high_pct == 50


def test_a_record_that_is_all_high_has_no_mean_and_no_gmi(tmp_path, capsys):
    found = inspected(tmp_path, pd.Series("High", trace().index))
    assert (found.mean_mgdl, found.clinical.gmi_pct, found.clinical.gri) == (None, None, 100)
    show_reports([found], "mg/dL")
    assert "GRI 100" in capsys.readouterr().out


def test_a_stretch_that_someone_interpolated_is_found(tmp_path):
    readings = trace(count=DAY).astype(float)
    readings.iloc[101:107] = np.nan
    assert warned(inspected(tmp_path, readings.interpolate().round(2)), "interpolated: 1")


def test_a_log_that_stops_early_is_found(tmp_path):
    meals = ({1: f"2024-03-{day}T09:00:00", 2: "Carbs", 9: 50} for day in (13, 14))
    assert warned(inspected(tmp_path, trace(count=12 * DAY), *meals), "meal log stops early, 10")


@pytest.mark.parametrize(("seed", "verdict"), [(0, "nearly identical"), (2, "two people's")])
def test_a_second_stream_is_found(tmp_path, seed, verdict):
    first, second = trace("2024-03-13 00:01", DAY), trace("2024-03-13 00:03", DAY, seed=seed)
    assert warned(inspected(tmp_path, pd.concat([first, second]).sort_index()), verdict)


def test_one_trace_in_two_peoples_files_is_found(tmp_path):
    rows = [[name, str(t), str(v)] for name in "ab" for t, v in trace(count=2 * DAY).items()]
    a, b = reports(save(tmp_path / "p.csv", [["subject", "time", "glucose_mgdl"], *rows]))
    assert warned(a, "readings that b has too")
    assert warned(b, "readings that a has too")


@pytest.mark.parametrize("year", [1024, 1970, 2924, 9999])
def test_a_stray_date_is_left_out_and_makes_no_huge_grid(tmp_path, year):
    found = inspected(tmp_path, trace(), {1: f"{year}-03-13T09:00:00", 2: "EGV", 7: 100})
    assert (found.readings, found.coverage_pct) == (25, 100)
    assert warned(found, "impossible date")


def test_an_oversized_file_is_refused_unread(tmp_path):
    path = save(tmp_path / "p.csv", dexcom(trace(count=DAY * 3)))
    with path.open("r+") as file:
        file.truncate(text.MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match=r"p\.csv: is over 1 GB"):
        report(path)
