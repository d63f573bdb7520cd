import json
import time

import numpy as np
import pytest

from exports import by_clock, entries, gridded, report, reports, save_json, trace, warned
from glucast.errors import InputError
from glucast.readers.nightscout import site as client
from nightscout_site import TOKEN, iso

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


def treatment(clock, kind, **fields):
    return {"created_at": f"2024-03-13T{clock}Z", "eventType": kind, **fields}


def files(folder, *treatments, more=()):
    save_json(folder / "entries.json", [*entries(trace()), *more])
    save_json(folder / "treatments.json", treatments)
    save_json(folder / "profile.json", [PROFILE])
    return folder


def rates_after(tmp_path, *treatments):
    """In the slots that end at 08:15, 08:30, 08:45 and 09:45 UTC."""
    return gridded(files(tmp_path, *treatments)).basal_u_per_h[[3, 6, 9, 21]].tolist()


def test_the_schedule_runs_on_the_profiles_clock(tmp_path):
    assert rates_after(tmp_path) == [0.8, 0.8, 0.8, 1.2]
    assert gridded(tmp_path).time_at(0).isoformat() == "2024-03-13T10:00:00+02:00"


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
    assert rates_after(tmp_path, first, second, treatment("08:35", "Temp Basal")) == [
        3,
        2,
        0.8,
        1.2,
    ]


def test_a_profile_switch_scales_the_schedule_for_a_while(tmp_path):
    switch = treatment("08:20", "Profile Switch", profile="usual", duration=15, percentage=150)
    rates = rates_after(tmp_path, switch | {"CircadianPercentageProfile": True})
    assert rates == pytest.approx([0.8, 1.2, 0.8, 1.2])


def test_a_dose_uploaded_twice_counts_once_and_equal_microboluses_both_count(tmp_path):
    recording = gridded(
        files(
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
    assert (by_clock(recording, "bolus_u"), np.nansum(recording.carbs_g)) == (doses, 30)


def test_status_codes_meters_and_a_second_uploader_stay_out_but_a_real_low_stays_in(tmp_path):
    end_ms = entries(trace())[0]["date"]
    more = [
        *entries(trace().shift(freq="7s")),
        {"type": "sgv", "sgv": 34, "date": end_ms + 300_000},
        {"type": "sgv", "sgv": 10, "date": end_ms + 600_000},
        {"type": "mbg", "mbg": 333, "date": end_ms + 900_000},
    ]
    recording = gridded(files(tmp_path, more=more))
    assert recording.glucose_mgdl.tolist() == [*trace(), 34]
    assert warned(report(tmp_path), "duplicate readings, left out: 25")


def test_an_uploader_that_counts_in_seconds_gives_the_same_times(tmp_path):
    records = [r | {"date": r["date"] // 1000, "type": "SGV"} for r in entries(trace())]
    found = report(save_json(tmp_path / "entries.json", records))
    assert (found.readings, found.first) == (25, "2024-03-13T08:00:00+00:00")


def test_two_peoples_files_in_one_folder_are_told_apart_by_name(tmp_path):
    for seed, name in enumerate("ab"):
        save_json(tmp_path / f"{name}_entries.json", entries(trace(seed=seed)))
    save_json(tmp_path / "b_treatments.json", [treatment("08:01", "Bolus", insulin=2)])
    assert [(found.subject, found.bolus_u) for found in reports(tmp_path)] == [("a", 0), ("b", 2)]


def test_a_download_that_was_cut_short_is_an_error(tmp_path):
    (tmp_path / "entries.json").write_text(json.dumps(entries(trace()))[:-20])
    with pytest.raises(InputError, match=r"entries\.json, line 1: is not valid JSON"):
        report(tmp_path)


def test_a_site_is_paged_to_its_end_also_past_a_page_with_one_time(site, monkeypatch):
    monkeypatch.setattr(client, "PAGE", 10)
    monkeypatch.setenv("NIGHTSCOUT_TOKEN", site.__dict__.setdefault("token", TOKEN))
    now_s = time.time() - 60
    site.add_readings(now_s, trace(count=95).tolist())
    site.collections["treatments"] = [
        {"_id": "dose", "created_at": iso(now_s - 9000), "insulin": 2.5},
        *(
            {"_id": n, "created_at": iso(now_s - 600), "eventType": "Sensor Start"}
            for n in range(35)
        ),
    ]
    found = report(site.url)
    assert (found.format, found.readings, found.bolus_u) == ("nightscout", 95, 2.5)
