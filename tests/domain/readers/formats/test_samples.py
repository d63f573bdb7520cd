"""An export gives its known totals, and survives conversion to plain CSV.

The public samples' totals were worked out independently. Made-up exports test the same claims
where the samples are missing.
"""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest

from exports import (
    carelink,
    dexcom,
    entries,
    libre,
    recording_of,
    report_of,
    reports_of,
    save,
    save_json,
    tidepool_readings,
    trace,
    values_by_time_of_day,
)
from glucast.readers import ReadOptions, read_source
from glucast.readers.assembly.grid import to_grid
from glucast.readers.convert import convert
from glucast.readers.quality.report import inspect_log
from glucast.recording import MGDL_PER_MMOL, SIGNALS

SAMPLES = (
    "carelink/640g_to_780g_dual_bolus_clock_reset.csv",
    "carelink/780g_autumn_clock_change.csv",
    "carelink/780g_mgdl_week.csv",
    "dexcom/g6_mgdl_insulin_mangled_bom.csv",
    "dexcom/g6_mmol_bom.csv",
    "libreview/desktop_mmol_tab.txt",
    "libreview/libre3_mgdl_dayfirst_5min.csv",
    "nightscout/iaps",
    "nightscout/synthetic_dst",
    "simglucose/adult#001.csv",
    "tidepool/api_loop_healthkit.json",
    "tidepool/api_tandem_g6.json",
)
FORMATS = ("carelink", "dexcom", "libreview", "nightscout", "simglucose", "tidepool")
READINGS = trace()
MEAL_TIME = pd.Timestamp("2024-03-13 08:30")


def simglucose(readings):
    """Return simglucose's results, whose rates are per minute and hold for the next 5 minutes."""
    rows = [["Time", "BG", "CGM", "CHO", "insulin"]]
    for time, value in readings.items():
        carbs_g, bolus_u = (45, 4.5) if time == MEAL_TIME else (0, 0)
        rows.append([str(time), "333", str(value), str(carbs_g / 5), str(0.02 + bolus_u / 5)])
    return rows


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    """A folder with a subfolder for each format. Each has `READINGS`, 4.5 U and 45 g."""
    folder, iso_time = tmp_path_factory.mktemp("exports"), MEAL_TIME.isoformat()
    pump = [("2024-03-13 07:00", {"rate": 1.0}), (MEAL_TIME, {"delivered": 4.5, "carbs": 45})]
    save(folder / "carelink/ann.csv", carelink(READINGS, pump))
    dose = {1: iso_time, 2: "Insulin", 3: "Fast-Acting", 8: 4.5}
    save(folder / "dexcom/bob.csv", dexcom(READINGS, dose, {1: iso_time, 2: "Carbs", 9: 45}))
    save(folder / "libreview/cy.csv", libre(READINGS, {2: MEAL_TIME, 3: 4, 7: 4.5, 9: 45}))
    save_json(folder / "nightscout/entries.json", entries(READINGS))
    treatment = {"eventType": "Meal Bolus", "created_at": iso_time, "insulin": 4.5, "carbs": 45}
    save_json(folder / "nightscout/treatments.json", [treatment])
    save(folder / "simglucose/adult#001.csv", simglucose(READINGS))
    bolus = {"type": "bolus", "time": iso_time, "normal": 4.5, "timezoneOffset": 60}
    meal = {"type": "wizard", "time": iso_time, "carbInput": 45}
    readings = tidepool_readings(READINGS / MGDL_PER_MMOL)
    save_json(folder / "tidepool/di.json", [*readings, bolus, meal])
    return folder


@cache
def read_once(path):
    (log,) = read_source(path).logs
    return log


def assert_survives_conversion(source, folder):
    (converted,) = convert(str(source), folder, ReadOptions(), print)
    (before, _), after = to_grid(read_once(source)), recording_of(converted)
    assert (after.subject, after.step_min) == (before.subject, before.step_min)
    np.testing.assert_array_equal(after.local_times, before.local_times)
    for name in SIGNALS:
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), rtol=1e-12)


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_sample_gives_its_totals(shared, sample):
    totals = json.loads((shared / "exports/expected.json").read_text())
    glucose = totals.get(sample) or totals[f"{sample}/entries.json"]
    doses = totals.get(sample) or totals[f"{sample}/treatments.json"]
    quality = inspect_log(read_once(shared / "exports" / sample))
    assert (quality.format, quality.readings) == (sample.split("/")[0], glucose["glucose_count"])
    for end in ("first", "last"):
        assert getattr(quality, end) == pd.Timestamp(glucose[end]).ceil("s").isoformat()
    assert quality.mean_mgdl == pytest.approx(glucose["mean_mgdl"], abs=0.011)
    assert (quality.bolus_u, quality.long_acting_u, quality.carbs_g) == pytest.approx(
        (doses["bolus_units"], doses.get("long_acting_units", 0), doses["carbs_g"]), abs=0.002
    )


@pytest.mark.parametrize("format_name", FORMATS)
def test_a_made_up_export_gives_its_totals(made_up, format_name):
    quality = report_of(made_up / format_name)
    assert (quality.format, quality.readings) == (format_name, 25)
    assert (quality.first[:16], quality.last[:16]) == ("2024-03-13T08:00", "2024-03-13T10:00")
    assert quality.mean_mgdl == pytest.approx(READINGS.mean(), abs=0.011)
    assert (quality.bolus_u, quality.long_acting_u, quality.carbs_g) == (4.5, 0, 45)


def test_simglucoses_lowest_rate_is_basal_and_each_rate_is_known_a_step_later(made_up):
    recording = recording_of(made_up / "simglucose")
    assert values_by_time_of_day(recording, "bolus_u") == {"08:35": 4.5}
    assert values_by_time_of_day(recording, "carbs_g") == {"08:35": 45}
    assert recording.basal_u_per_h[1:] == pytest.approx(1.2)


@pytest.mark.parametrize("sample", SAMPLES)
def test_converting_a_sample_and_reading_it_back_changes_nothing(shared, tmp_path, sample):
    assert_survives_conversion(shared / "exports" / sample, tmp_path)


@pytest.mark.parametrize("format_name", FORMATS)
def test_converting_a_made_up_export_and_reading_it_back_changes_nothing(
    made_up, tmp_path, format_name
):
    assert_survives_conversion(made_up / format_name, tmp_path)


def test_a_folder_of_mixed_samples_keeps_everyone_apart(shared):
    assert len(read_source(shared / "exports").people) == len(SAMPLES)


def test_a_folder_of_mixed_made_up_exports_keeps_everyone_apart(made_up):
    assert sorted(quality.format for quality in reports_of(made_up)) == sorted(FORMATS)
