"""The T1D-UOM data set is read as published, and its known faults are named."""

import numpy as np
import pandas as pd
import pytest

from exports import reports_of, save, trace, warnings_with
from glucast.errors import InputError
from glucast.readers import read_recordings, read_source
from glucast.readers.quality.report import inspect_logs
from glucast.recording import MGDL_PER_MMOL
from synthetic import person, write_csv

FILES = {
    "UoMGlucose7.csv": "bg_ts,value\n01/02/2024 08:04,5\n01/02/2024 08:09,6\n01/02/2024 08:15,7\n"
    "01/02/2024 08:20,8\n",
    "UoMBasal7.csv": "\ufeffbasal_ts,basal_dose,insulin_kind,,\n01/02/2024 08:00,1.2,R,,\n"
    "01/02/2024 08:06,20,L,,\n01/02/2024 08:15,0,R,,\n",
    "UoMBolus7.csv": "bolus_ts,bolus_dose\n01/02/2024 08:11,2\n01/02/2024 08:11,2\n"
    "01/02/2024 08:12,\n",
    "UoMNutrition7.csv": 'meal_ts,meal_tag,carbs_g\n 01/02/2024 08:16,"Tea, toast",30\n'
    "01/02/2024,Soup,20\n01/02/2204 08:00,Egg,5\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8", newline="\r\n")
    return tmp_path


def test_a_persons_four_files_become_one_recording(folder):
    with pytest.warns(UserWarning, match="left out") as warnings:
        (recording,) = read_recordings(folder)
    assert (recording.subject, recording.start) == ("7", np.datetime64("2024-02-01T08:05"))
    assert recording.glucose_mgdl == pytest.approx(18.01559 * np.arange(5, 9))
    assert recording.basal_u_per_h.tolist() == [1.2, 1.2, 1.2, 0]
    assert np.nan_to_num(recording.long_acting_u).tolist() == [0, 20, 0, 0]
    assert np.nan_to_num(recording.bolus_u).tolist() == [0, 0, 4, 0]
    assert np.nan_to_num(recording.carbs_g).tolist() == [0, 0, 0, 30]
    assert [str(warning.message) for warning in warnings] == [
        "7: bolus rows with no amount, left out: 1",
        "7: meal rows with a date and no time of day, left out: 1",
        "7: carbs_g entries outside the sensor's record, left out: 1",
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_pump_log_that_stops_is_unknown_a_day_later(folder):
    later = "02/02/2024 08:15,7\n02/02/2024 08:20,7\n"
    (folder / "UoMGlucose7.csv").write_text(FILES["UoMGlucose7.csv"] + later)
    np.testing.assert_array_equal(read_recordings(folder)[0].basal_u_per_h[-2:], [0, np.nan])


def test_an_unknown_kind_of_insulin_is_refused(folder):
    (folder / "UoMBasal7.csv").write_text(FILES["UoMBasal7.csv"].replace(",L", ",X"))
    with pytest.raises(InputError, match=r"UoMBasal7\.csv, line 3: insulin_kind 'X'"):
        read_recordings(folder)


def save_log(path, header, values):
    """Write one of a person's files, given its values by time."""
    rows = [[f"{time:%d/%m/%Y %H:%M}", str(value)] for time, value in values.items()]
    save(path, [header.split(","), *rows])


def assert_agrees_with_plain_csv(recording, path):
    expected = pd.read_csv(path, parse_dates=["time"])
    slots = np.searchsorted(recording.local_times, expected["time"].to_numpy())
    assert (recording.local_times[slots] == expected["time"]).all()
    for name in ("bolus_u", "long_acting_u", "carbs_g"):
        np.testing.assert_allclose(getattr(recording, name)[slots], expected[name], atol=0.01)
    is_equal = np.isclose(
        recording.glucose_mgdl[slots], expected["glucose_mgdl"], atol=0.06, equal_nan=True
    )
    assert is_equal.mean() > 0.98  # They differ only where two readings have one time.


def assert_has_warnings(all_reports, words_by_subject):
    by_subject = {quality.subject: quality for quality in all_reports}
    for subject, expected_words in words_by_subject.items():
        for words in expected_words:
            assert warnings_with(by_subject[subject], words), (subject, words)


def subjects_warned_of(words, all_reports):
    return {quality.subject for quality in all_reports if warnings_with(quality, words)}


@pytest.fixture(scope="module")
def published(shared):
    return read_source(shared / "t1d-uom")


def test_the_published_data_agree_with_the_cohorts_derived_from_them(shared, published):
    recordings = {recording.subject: recording for recording in published.recordings(print)}
    assert len(recordings) == 17
    for path in shared.glob("cohorts/*/*.csv"):
        assert_agrees_with_plain_csv(recordings[path.stem], path)


def test_a_made_up_person_in_the_published_layout_agrees_with_their_plain_csv(tmp_path):
    original = person(days=2)
    signals = pd.DataFrame(original.signals, original.local_times)
    folder = tmp_path / "published"
    save_log(folder / "UoMGlucose7.csv", "bg_ts,value", signals["glucose_mgdl"] / MGDL_PER_MMOL)
    save_log(folder / "UoMBolus7.csv", "bolus_ts,bolus_dose", signals["bolus_u"].dropna())
    save_log(folder / "UoMNutrition7.csv", "meal_ts,carbs_g", signals["carbs_g"].dropna())
    (recording,) = read_recordings(folder)
    assert_agrees_with_plain_csv(recording, write_csv(tmp_path, original))


def test_the_known_faults_of_the_published_data_are_named(published):
    all_reports = inspect_logs(published.logs)
    assert_has_warnings(
        all_reports,
        {
            "2301": ["duplicate readings", "they are nearly identical"],
            "2304": [
                "duplicate readings",
                "perhaps two people's",
                "readings that 2303 has too",
                "a gap of 832 hours",
            ],
            "2307": ["impossible glucose values"],
            "2309": ["a date and no time of day"],
            "2320": ["impossible date (2033"],
            "2404": ["impossible date (2204"],
        },
    )
    assert subjects_warned_of("days before the first reading", all_reports)
    assert subjects_warned_of("interleaved", all_reports) == {"2301", "2304"}


def test_the_same_faults_are_named_in_made_up_data(tmp_path):
    day, other_day = trace("2024-03-13 00:01", 288), trace("2024-03-13 00:03", 288, seed=2)
    third_day = trace("2024-03-13 00:01", 288, seed=4)
    glucose_mgdl = {
        "1": pd.concat([third_day, third_day[:5], third_day.shift(freq="2min")]),
        "2": day,
        "3": pd.concat([day, other_day, trace("2024-03-17 00:01")]),
        "4": trace().replace(trace().iloc[3], 2),
    }
    for subject, readings in glucose_mgdl.items():
        readings_mmol = readings.sort_index() / MGDL_PER_MMOL
        save_log(tmp_path / f"UoMGlucose{subject}.csv", "bg_ts,value", readings_mmol)
    (tmp_path / "UoMNutrition4.csv").write_text(
        "meal_ts,carbs_g\n01/03/2024 08:00,30\n13/03/2024 08:30,40\n13/03/2024,20\n"
        "13/03/2204 08:00,5\n"
    )
    all_reports = reports_of(tmp_path)
    assert_has_warnings(
        all_reports,
        {
            "1": ["duplicate readings", "they are nearly identical"],
            "3": ["perhaps two people's", "readings that 2 has too", "a gap of 72 hours"],
            "4": [
                "impossible glucose values",
                "a date and no time of day",
                "impossible date (2204",
                "12 days before the first reading",
            ],
        },
    )
    assert subjects_warned_of("interleaved", all_reports) == {"1", "3"}
