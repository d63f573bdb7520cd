"""Apple Health's metadata changes no value, and gives the time zone."""

import pandas as pd
import pytest

from exports import log_of, recording_of, report_of, trace, warnings_with

READINGS = trace("2024-01-10 08:00")
METADATA = {
    "Trend Arrow": "Flat",
    "com.loopkit.AbsorptionTime": "10800",
    "value": "7",
    "unit": "mg",
}


def record(kind, time, value, metadata):
    """Return a record's XML, as in an export that was made in Berlin's summer."""
    entries = "".join(f'\n <MetadataEntry key="{k}" value="{v}"/>' for k, v in metadata.items())
    return (
        f'<Record type="HKQuantityTypeIdentifier{kind}" unit="mg/dL" startDate="{time} +0200" '
        f'endDate="{time} +0200" value="{value}">{entries}\n</Record>\n'
    )


def glucose(readings, metadata):
    return [record("BloodGlucose", time, value, metadata) for time, value in readings.items()]


def export(folder, *records):
    (folder / "export.xml").write_text(f"<HealthData>\n{''.join(records)}</HealthData>")
    return folder / "export.xml"


def test_no_metadata_changes_a_records_value(tmp_path):
    at = READINGS.index[3]
    path = export(
        tmp_path,
        *glucose(READINGS, METADATA),
        record("DietaryCarbohydrates", at, 45, METADATA),
        record("InsulinDelivery", at, 4.5, {"HKInsulinDeliveryReason": 2} | METADATA),
    )
    assert recording_of(path).glucose_mgdl.tolist() == READINGS.tolist()
    assert (report_of(path).carbs_g, report_of(path).bolus_u) == (45, 4.5)


@pytest.mark.parametrize(
    ("zone", "first"),
    [
        ("Europe/Berlin", "2024-01-10T07:00:00+01:00"),
        ("Asia/Tokyo", "2024-01-10T15:00:00+09:00"),
        ("GMT-0330", "2024-01-10T02:30:00-03:30"),
    ],
)
def test_local_time_is_that_of_the_named_zone_and_not_of_the_export(tmp_path, zone, first):
    path = export(tmp_path, *glucose(READINGS, {"HKTimeZone": zone}))
    assert recording_of(path).time_at(0).isoformat() == first


@pytest.mark.parametrize(
    ("zone", "days_before", "offset_min"),
    [("Asia/Tokyo", 1, 540), ("Asia/Tokyo", 200, 120), ("Europe/Berlin", 200, 60)],
)
def test_a_zone_named_earlier_holds_unless_the_person_has_moved(
    tmp_path, zone, days_before, offset_min
):
    earlier = READINGS.index[0] - pd.Timedelta(days=days_before)
    meal = record("DietaryCarbohydrates", earlier, 45, {"HKTimeZone": zone})
    log = log_of(export(tmp_path, meal, *glucose(READINGS, {})))
    assert set(log.utc_offset_min) == {offset_min}


@pytest.mark.parametrize("zone", ["Nowhere/Else", "Europe", "../x", "GMT+9900"])
def test_an_unknown_zone_leaves_the_written_offset_with_a_warning(tmp_path, zone):
    path = export(tmp_path, *glucose(READINGS, {"HKTimeZone": zone}))
    assert recording_of(path).time_at(0).isoformat() == "2024-01-10T08:00:00+02:00"
    assert warnings_with(report_of(path), "time zone has no known name: 25")
