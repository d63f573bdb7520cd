"""Reading Nightscout's files: basal rates, profile switches, meals and readings."""

import json

import numpy as np
import pandas as pd
import pytest

from exports import (
    entries,
    recording_of,
    report_of,
    reports_of,
    save_json,
    trace,
    values_by_time_of_day,
    warnings_with,
)
from glucast.errors import InputError
from glucast.readers import read_source

PROFILE = {
    "startDate": "1970-01-01T00:00:00Z",
    "defaultProfile": "usual",
    "store": {
        "usual": {
            "timezone": "Europe/Helsinki",
            "basal": [{"time": "00:00", "value": "0.8"}, {"time": "11:30", "value": 1.2}],
        }
    },
}


def treatment(clock, event, **fields):
    return {"created_at": f"2024-03-13T{clock}Z", "eventType": event, **fields}


def write_export(folder, *treatments, more_entries=(), profiles=(PROFILE,)):
    """Write an export with readings from 08:00 to 10:00 UTC, and return its folder."""
    save_json(folder / "entries.json", [*entries(trace()), *more_entries])
    save_json(folder / "treatments.json", treatments)
    save_json(folder / "profile.json", profiles)
    return folder


def rates_after(tmp_path, *treatments, **options):
    """Return the basal rates in the slots that end at 08:15, 08:30, 08:45 and 09:45 UTC."""
    return (
        recording_of(write_export(tmp_path, *treatments, **options))
        .basal_u_per_h[[3, 6, 9, 21]]
        .tolist()
    )


def test_the_schedule_runs_on_the_profiles_clock(tmp_path):
    assert rates_after(tmp_path) == [0.8, 0.8, 0.8, 1.2]
    assert recording_of(tmp_path).time_at(0).isoformat() == "2024-03-13T10:00:00+02:00"


@pytest.mark.parametrize(
    ("fields", "rate"),
    [
        ({"absolute": 0, "rate": 2}, 0),
        ({"rate": "2"}, 2),
        ({"percent": 50}, 1.2),
        ({"percent": -100}, 0),
        ({"absolute": 2, "amount": 0.9}, 1.8),
        ({"reason": "suspend"}, 0),
    ],
)
def test_a_temporary_basal_lasts_its_duration(tmp_path, fields, rate):
    temporary = treatment("08:00", "Temp Basal", duration=30, **fields)
    assert rates_after(tmp_path, temporary) == pytest.approx([rate, rate, 0.8, 1.2])


def test_the_next_temporary_basal_or_a_cancel_ends_the_last(tmp_path):
    first = treatment("08:00", "Temp Basal", duration=120, absolute=3)
    second = treatment("08:20", "Temp Basal", duration=120, absolute=2)
    cancel = treatment("08:35", "Temp Basal")
    assert rates_after(tmp_path, first, second, cancel) == [3, 2, 0.8, 1.2]


def test_a_temporary_basal_lasts_its_exact_milliseconds(tmp_path):
    brief = treatment("08:10", "Temp Basal", duration=0, durationInMilliseconds=30_000, rate=8.8)
    assert rates_after(tmp_path, brief)[0] == pytest.approx(0.8 + 8 / 10)


STOPS = {
    "Loop": (treatment("08:05", "Suspend Pump"), treatment("08:35", "Resume Pump")),
    "Trio": (
        treatment("08:05", "Note", notes="PumpSuspend"),
        treatment("08:35", "Note", notes="PumpResume"),
    ),
}


@pytest.mark.parametrize("app", STOPS)
def test_a_suspension_outlasts_temporary_rates_notes_and_pens(tmp_path, app):
    meanwhile = [
        treatment("08:00", "Temp Basal", duration=30, rate=2),
        treatment("08:12", "Note", notes="no PumpResume yet"),
        treatment("08:16", "Bolus", insulin=1, enteredBy="careportal"),
        treatment("08:17", "External Insulin", insulin=2),
        treatment("08:20", "Temp Basal"),
    ]
    assert rates_after(tmp_path, *STOPS[app], *meanwhile) == [0, 0, 0.8, 1.2]


@pytest.mark.parametrize(
    ("sign", "rates"),
    [
        ({"eventType": "Temp Basal", "rate": 2, "duration": 15}, [0, 2, 0.8, 1.2]),
        ({"eventType": "Bolus", "insulin": 1}, [0, 0.8, 0.8, 1.2]),
        ({"eventType": "Temp Basal", "rate": 0, "duration": 15}, [0, 0, 0, 0]),
    ],
)
def test_only_delivery_ends_a_suspension_that_has_no_resume(tmp_path, sign, rates):
    assert rates_after(tmp_path, STOPS["Trio"][0], treatment("08:20", "") | sign) == rates


def switch(clock, **fields):
    return treatment(clock, "Profile Switch", profile="usual (label)", **fields)


@pytest.mark.parametrize("flag", [{}, {"CircadianPercentageProfile": True}])
def test_a_profile_switch_scales_the_schedule_until_the_last_lasting_one_is_back(tmp_path, flag):
    lasting = switch("08:00", percentage=50)
    long = switch("08:10", percentage=200, duration=300)
    brief = switch("08:20", percentage=150, duration=15)
    rates = rates_after(tmp_path, lasting, long | flag, brief | flag)
    assert rates == pytest.approx([1.6, 1.2, 0.4, 0.6])


@pytest.mark.parametrize(
    ("timeshift", "rates"),
    [(1, [0.8] * 4), (3_600_000, [0.8] * 4), (-1, [0.8, 0.8, 1.2, 1.2]), (0, [0.8] * 3 + [1.2])],
)
def test_a_positive_time_shift_starts_each_rate_later(tmp_path, timeshift, rates):
    assert rates_after(tmp_path, switch("07:00", timeshift=timeshift)) == rates


@pytest.mark.parametrize(
    ("document_fields", "bolus_at", "rates"),
    [
        ({}, None, [1.6, 0.8, 0.8, 1.2]),
        ({"enteredBy": "Loop"}, "08:10", [1.6, 0.8, 0.8, 1.2]),
        ({}, "08:10", [1.6, 1.6, 1.6, 2.4]),
        ({}, "08:35", [1.6, 0.8, 1.6, 2.4]),
    ],
)
def test_a_newer_profile_ends_a_switch_unless_androidaps_is_still_running(
    tmp_path, document_fields, bolus_at, rates
):
    app = {"enteredBy": "openaps://AndroidAPS"}
    events = [switch("08:00", percentage=200, **app)]
    if bolus_at:
        events.append(treatment(bolus_at, "SMB", insulin=0.1, **app))
    newer = PROFILE | {"startDate": "2024-03-13T08:20:00Z"} | document_fields
    assert rates_after(tmp_path, *events, profiles=[PROFILE, newer]) == pytest.approx(rates)


@pytest.mark.parametrize(("target", "has_rate"), [(0, False), (110, True)])
def test_the_editors_default_profile_gives_no_rate_but_a_small_childs_does(
    tmp_path, target, has_rate
):
    values = {
        "basal": 0.1,
        "sens": 100,
        "carbratio": 30,
        "target_low": target,
        "target_high": target,
    }
    entry = {key: [{"time": "00:00", "value": value}] for key, value in values.items()}
    rates = rates_after(tmp_path, profiles=[{"store": {"Default": entry | {"timezone": "UTC"}}}])
    assert np.isfinite(rates).tolist() == [has_rate] * 4
    assert bool(warnings_with(report_of(tmp_path), "default")) is not has_rate


def test_xdrips_long_acting_insulin_is_no_bolus(tmp_path):
    kinds = [("Tresiba", 14), ("FIASP", 3), ("unknown", 1), ("Mystery", 0.5)]
    injections_json = json.dumps([{"insulin": name, "units": units} for name, units in kinds])
    quality = report_of(
        write_export(
            tmp_path, treatment("08:10", "", insulin=18.5, insulinInjections=injections_json)
        )
    )
    assert (quality.bolus_u, quality.long_acting_u) == (4.5, 14)
    assert warnings_with(quality, "does not know, taken as boluses: 1")


@pytest.mark.parametrize(
    ("fields", "grams"),
    [
        ({"duration": 3_000_000}, [7, 7, 6]),
        ({"duration": 45, "durationInMilliseconds": 2_700_000}, [7, 7, 6]),
        ({"duration": 10}, [20]),
        ({"absorptionTime": 180}, [20]),
        ({"duration": 60, "eventType": "Combo Bolus"}, [20]),
    ],
)
def test_a_meal_with_a_duration_comes_in_whole_portions(tmp_path, fields, grams):
    recording = recording_of(
        write_export(tmp_path, treatment("08:00", "Meal Bolus", carbs=20) | fields)
    )
    assert values_by_time_of_day(recording, "carbs_g") == dict(
        zip(("10:00", "10:15", "10:30"), grams, strict=False)
    )


def test_a_meal_keeps_its_absorption_time_and_those_in_one_slot_are_averaged(tmp_path):
    meals = [
        treatment("08:00", "Carb Correction", carbs=20, absorptionTime=120),
        treatment("08:11", "Carb Correction", carbs=10, absorptionTime="60"),
        treatment("08:13", "Carb Correction", carbs=30),
        treatment("08:30", "Carb Correction", carbs=15, absorptionTime=None),
        treatment("08:45", "Carb Correction", carbs=25, absorptionTime=10800),
    ]
    assert values_by_time_of_day(
        recording_of(write_export(tmp_path, *meals)), "absorption_min"
    ) == {
        "10:00": 120,
        "10:15": 150,
    }
    assert warnings_with(report_of(tmp_path), "absorption times")
    assert recording_of(write_export(tmp_path, meals[2])).absorption_min is None


def test_joined_exports_keep_the_absorption_times_of_both(tmp_path):
    first = treatment("08:00", "Carb Correction", carbs=20, absorptionTime=120)
    second = treatment("08:30", "Carb Correction", carbs=10, absorptionTime=240)
    for name, meals in {"a": [first], "b": [first, second]}.items():
        (tmp_path / name).mkdir()
        write_export(tmp_path / name, *meals)
    assert values_by_time_of_day(recording_of(tmp_path), "absorption_min") == {
        "10:00": 120,
        "10:30": 240,
    }


def test_loops_equal_entries_both_count_and_a_negative_one_is_named(tmp_path):
    meals = [treatment(f"08:10:0{n}", "", carbs=25, syncIdentifier=f"s{n}") for n in (0, 1)]
    quality = report_of(write_export(tmp_path, *meals, treatment("08:30", "", carbs=-10)))
    assert quality.carbs_g == 50
    assert warnings_with(quality, "negative")


@pytest.mark.parametrize(
    ("device", "before", "count_of_38s"),
    [("xDrip-G5", 110, 0), ("xDrip-G5", 55, 2), ("Trio", 110, 2)],
)
def test_xdrips_38_is_an_error_unless_glucose_was_low(tmp_path, device, before, count_of_38s):
    values = trace(count=12) * 0 + ([before] * 6 + [38] * 2 + [before] * 4)
    records = [entry | {"device": device} for entry in entries(values)]
    assert report_of(save_json(tmp_path / "entries.json", records)).readings == 10 + count_of_38s


@pytest.mark.parametrize("hours", [-5, -1, 1, 3])
@pytest.mark.parametrize("drift_s", [0, 100])
def test_a_run_that_is_uploaded_again_hours_off_is_left_out(tmp_path, hours, drift_s):
    real = trace(count=200)
    run = real.iloc[80:110]
    real = pd.concat([real.drop(run.index).shift(freq=f"{drift_s}s"), run]).sort_index()
    records = [*entries(real), *entries(run.shift(freq=f"{hours}h"))]
    (log,) = read_source(save_json(tmp_path / "entries.json", records)).logs
    assert log.readings_mgdl.tolist() == real.tolist()


@pytest.mark.parametrize(("ahead_h", "warns"), [(2, True), (0, False), (-5, False), (900, False)])
def test_readings_dated_hours_after_their_upload_get_a_warning(tmp_path, ahead_h, warns):
    records = [
        entry | {"_id": f"{entry['date'] // 1000 - 3600 * ahead_h:08x}{'a' * 16}"}
        for entry in entries(trace())
    ]
    quality = report_of(save_json(tmp_path / "entries.json", records))
    assert bool(warnings_with(quality, "local time marked as UTC")) is warns


@pytest.mark.parametrize(
    "stale",
    [
        pytest.param({"pump": {"clock": "2024-03-13T03:30:00Z"}}, id="Loop"),
        pytest.param({"pump": {}, "openaps": {}}, id="AndroidAPS"),
        pytest.param({"uploader": {"battery": 50}}, id="phone"),
    ],
)
def test_a_pumps_silence_comes_from_device_status_on_any_clock(tmp_path, stale):
    def status(minute):
        fresh = {"pump": {"clock": f"2024-03-13T03:{minute:02}:00Z"}}
        return {"created_at": f"2024-03-13T08:{minute:02}:00Z"} | (fresh if minute <= 30 else stale)

    assert recording_of(write_export(tmp_path)).pump_silence_min is None
    save_json(tmp_path / "devicestatus.json", [status(minute) for minute in range(10, 60, 5)])
    silence = recording_of(tmp_path).pump_silence_min
    assert np.array_equal(silence[[1, 2, 6, 12, 24]], [np.nan, 0, 0, 30, 90], equal_nan=True)


def test_a_dose_uploaded_twice_counts_once_and_equal_microboluses_both_count(tmp_path):
    recording = recording_of(
        write_export(
            tmp_path,
            treatment("08:01:00", "Meal Bolus", insulin="3", carbs=30, _id="a"),
            treatment("08:01:00", "Meal Bolus", insulin=3, carbs=30, _id="a"),
            treatment("08:01:02", "", insulin=3, _id="b"),
            treatment("08:11:00", "SMB", insulin=0.2),
            treatment("08:14:00", "SMB", insulin=0.2),
            treatment("08:21:00", "Bolus", insulin=9, isValid=False),
            treatment(
                "08:30:00", "Combo Bolus", insulin=1, enteredinsulin=2, relative=6, duration=10
            ),
        )
    )
    doses = {"10:05": 3, "10:15": 0.4, "10:30": 1, "10:35": 0.5, "10:40": 0.5}
    assert (values_by_time_of_day(recording, "bolus_u"), np.nansum(recording.carbs_g)) == (
        doses,
        30,
    )


def test_status_codes_meters_and_a_second_uploader_stay_out_but_a_real_low_stays_in(tmp_path):
    end_ms = entries(trace())[0]["date"]
    extra_entries = [
        *entries(trace().shift(freq="7s")),
        {"type": "sgv", "sgv": 34, "date": end_ms + 300_000},
        {"type": "sgv", "sgv": 10, "date": end_ms + 600_000},
        {"type": "mbg", "mbg": 333, "date": end_ms + 900_000},
    ]
    recording = recording_of(write_export(tmp_path, more_entries=extra_entries))
    assert recording.glucose_mgdl.tolist() == [*trace(), 34]
    assert warnings_with(report_of(tmp_path), "duplicate readings, left out: 25")


def test_an_uploader_that_counts_in_seconds_gives_the_same_times(tmp_path):
    records = [entry | {"date": entry["date"] // 1000, "type": "SGV"} for entry in entries(trace())]
    quality = report_of(save_json(tmp_path / "entries.json", records))
    assert (quality.readings, quality.first) == (25, "2024-03-13T08:00:00+00:00")


def test_two_peoples_files_in_one_folder_are_told_apart_by_name(tmp_path):
    for seed, name in enumerate("ab"):
        save_json(tmp_path / f"{name}_entries.json", entries(trace(seed=seed)))
    save_json(tmp_path / "b_treatments.json", [treatment("08:01", "Bolus", insulin=2)])
    assert [(quality.subject, quality.bolus_u) for quality in reports_of(tmp_path)] == [
        ("a", 0),
        ("b", 2),
    ]


def test_a_download_that_was_cut_short_is_an_error(tmp_path):
    (tmp_path / "entries.json").write_text(json.dumps(entries(trace()))[:-20])
    with pytest.raises(InputError, match=r"entries\.json, line 1: is not valid JSON"):
        report_of(tmp_path)


def test_a_profile_gives_the_sensitivity_in_mgdl_and_the_carbohydrate_ratio(tmp_path):
    schedules = {
        "sens": [{"timeAsSeconds": 0, "value": 2.5}, {"timeAsSeconds": 3600, "value": 3}],
        "carbratio": [{"timeAsSeconds": 0, "value": 12}],
        "basal": [{"timeAsSeconds": 0, "value": 1}],
    }
    document = {"units": "mmol", "store": {"a": schedules | {"timezone": "UTC"}}}
    save_json(tmp_path / "all.json", [*entries(trace("2024-03-13 00:00")), document])
    recording = recording_of(tmp_path)
    assert recording.sensitivity_mgdl_per_u[[11, 12]] == pytest.approx([45.04, 54.05], abs=0.01)
    assert set(recording.carb_ratio_g_per_u) == {12}
