import numpy as np
import pandas as pd
import pytest

from glucast.errors import InputError
from glucast.readers import read_recordings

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


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_published_data_agree_with_the_cohorts_derived_from_them(shared):
    recordings = {r.subject: r for r in read_recordings(shared / "t1d-uom")}
    assert len(recordings) == 17
    for path in shared.glob("cohorts/*/*.csv"):
        expected, recording = pd.read_csv(path, parse_dates=["time"]), recordings[path.stem]
        slots = np.searchsorted(recording.local_times, expected["time"].to_numpy())
        assert (recording.local_times[slots] == expected["time"]).all()
        for name in ("bolus_u", "long_acting_u", "carbs_g"):
            np.testing.assert_allclose(getattr(recording, name)[slots], expected[name], atol=0.01)
        glucose = recording.glucose_mgdl[slots]
        # They differ only where two readings have one time.
        assert (
            np.isclose(glucose, expected["glucose_mgdl"], atol=0.06, equal_nan=True).mean() > 0.98
        )
