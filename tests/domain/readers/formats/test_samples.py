"""Public exports, against totals that were worked out independently."""

import json

import numpy as np
import pandas as pd
import pytest

from exports import gridded, report, reports, warned
from glucast.readers import ReadOptions
from glucast.readers.convert import convert
from glucast.recording import SIGNALS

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


@pytest.mark.parametrize("sample", SAMPLES)
def test_a_sample_gives_its_totals(shared, sample):
    totals = json.loads((shared / "exports/expected.json").read_text())
    glucose = totals.get(sample) or totals[f"{sample}/entries.json"]
    doses = totals.get(sample) or totals[f"{sample}/treatments.json"]
    found = report(shared / "exports" / sample)
    assert (found.format, found.readings) == (sample.split("/")[0], glucose["glucose_count"])
    for end in ("first", "last"):
        assert getattr(found, end) == pd.Timestamp(glucose[end]).ceil("s").isoformat()
    assert found.mean_mgdl == pytest.approx(glucose["mean_mgdl"], abs=0.011)
    assert (found.bolus_u, found.long_acting_u, found.carbs_g) == pytest.approx(
        (doses["bolus_units"], doses.get("long_acting_units", 0), doses["carbs_g"]), abs=0.002
    )


@pytest.mark.parametrize("sample", SAMPLES)
def test_converting_a_sample_and_reading_it_back_changes_nothing(shared, tmp_path, sample):
    source = shared / "exports" / sample
    (written,) = convert(str(source), tmp_path / "once", ReadOptions(), print)
    before, after = gridded(source), gridded(written)
    assert (after.subject, after.step_min) == (before.subject, before.step_min)
    np.testing.assert_array_equal(after.local_times, before.local_times)
    for name in SIGNALS:
        np.testing.assert_allclose(getattr(after, name), getattr(before, name), rtol=1e-12)


def test_a_folder_of_mixed_formats_keeps_everyone_apart(shared):
    assert len(reports(shared / "exports")) == len(SAMPLES)


def test_the_known_faults_of_t1d_uom_are_named(shared):
    found = {person.subject: person for person in reports(shared / "t1d-uom")}
    for subject, words in (
        ("2301", "duplicate readings"),
        ("2304", "duplicate readings"),
        ("2301", "they are nearly identical"),
        ("2304", "perhaps two people's"),
        ("2304", "readings that 2303 has too"),
        ("2304", "a gap of 832 hours"),
        ("2307", "impossible glucose values"),
        ("2309", "a date and no time of day"),
        ("2320", "impossible date (2033"),
        ("2404", "impossible date (2204"),
    ):
        assert warned(found[subject], words), (subject, words)
    assert any(warned(person, "days before the first reading") for person in found.values())
    assert {name for name in found if warned(found[name], "interleaved")} == {"2301", "2304"}
