"""Files are grouped into the right people, and nothing personal reaches an output."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from exports import (
    BIRTH_DATE,
    NAME,
    SERIAL,
    carelink,
    dexcom,
    libre,
    plain,
    report_of,
    reports_of,
    save,
    trace,
    warnings_with,
)
from glucast.errors import InputError
from glucast.readers import ReadOptions, read_recordings, read_source
from glucast.readers.convert import convert

READINGS = trace(count=100)
DOSE = {1: "2024-03-13T12:01:00", 2: "Insulin", 3: "Fast-Acting", 8: 4}


def test_overlapping_exports_are_joined_and_what_they_share_counts_once(tmp_path):
    save(tmp_path / "march.csv", dexcom(READINGS[:70], DOSE))
    save(tmp_path / "april.csv", dexcom(READINGS[40:], DOSE))
    quality = report_of(tmp_path)
    assert (quality.subject, quality.readings, quality.bolus_u) == ("march", 100, 4)
    assert warnings_with(quality, "files joined as one person's")


def test_a_dose_that_a_later_export_corrects_counts_once(tmp_path):
    save(tmp_path / "march.csv", dexcom(READINGS[:70], DOSE))
    save(tmp_path / "april.csv", dexcom(READINGS[40:], DOSE | {8: 5}))
    assert report_of(tmp_path).bolus_u == 5


def test_a_longer_export_with_the_same_start_renames_nobody(tmp_path):
    save(tmp_path / "export.csv", dexcom(READINGS[:70]))
    save(tmp_path / "export (1).csv", dexcom(READINGS))
    assert report_of(tmp_path).subject == "export"


@pytest.mark.parametrize("other", [trace(count=100, seed=2), trace("2024-05-13", 100)])
def test_exports_are_not_joined_without_proof(tmp_path, other):
    save(tmp_path / "a.csv", dexcom(READINGS))
    save(tmp_path / "b.csv", dexcom(other))
    assert [quality.readings for quality in reports_of(tmp_path)] == [100, 100]


def test_the_user_can_say_that_all_files_are_one_persons(tmp_path):
    save(tmp_path / "a.csv", dexcom(READINGS[:50]))
    save(tmp_path / "b.csv", libre(READINGS[50:]))
    quality = report_of(tmp_path, person="me")
    assert (quality.subject, quality.format, quality.readings) == ("me", "dexcom+libreview", 100)


def test_files_of_one_name_take_their_folders_names(tmp_path):
    for seed, folder in enumerate("ab"):
        save(tmp_path / folder / "export.csv", dexcom(trace(seed=seed)))
    assert [quality.subject for quality in reports_of(tmp_path)] == ["a/export", "b/export"]


def test_two_people_with_one_name_are_refused(tmp_path):
    save(tmp_path / "p.csv", dexcom(READINGS))
    save(tmp_path / "p.txt", dexcom(trace(seed=2)))
    with pytest.raises(InputError, match="both hold a subject 'p'"):
        reports_of(tmp_path)


def with_column(rows, name, value):
    header, *body = rows
    return [[*header, name], *([*row, value] for row in body)]


def table_of(subject, readings):
    return with_column(plain(readings), "subject", subject)


def readings_by_subject(path, **options):
    return {quality.subject: quality.readings for quality in reports_of(path, **options)}


@pytest.mark.parametrize("names", [("a.csv", "b.csv"), ("may/ann.csv", "june/ann.csv")])
@pytest.mark.parametrize("second", [READINGS[40:], READINGS[70:]])
def test_files_that_name_one_subject_are_one_person(tmp_path, names, second):
    save(tmp_path / names[0], table_of("ann", READINGS[:70]))
    save(tmp_path / names[1], table_of("ann", second))
    save(tmp_path / "c.csv", table_of("bob", trace(seed=2)))
    assert readings_by_subject(tmp_path) == {"ann": 100, "bob": 25}


def test_two_studies_may_use_one_name_for_two_people(tmp_path):
    for seed, study in enumerate(["north", "south"]):
        save(tmp_path / study / "all.csv", table_of("1", trace(seed=seed)))
    with pytest.raises(InputError, match=r"readings differ at the same times.*folders=study"):
        readings_by_subject(tmp_path)
    assert readings_by_subject(tmp_path, folders="study") == {"north/1": 25, "south/1": 25}


@pytest.mark.parametrize(
    ("pattern", "option"),
    [
        ("{person}/part {part}.csv", "folders=person"),
        ("{person}/{part}/export.csv", "folders=person"),
        ("week {part}/{person}.csv", "folders=period"),
        ("{person}-{part}.csv", None),
    ],
)
def test_files_that_look_like_one_persons_get_advice_that_joins_them(tmp_path, pattern, option):
    for seed, person in enumerate(["ann", "bob"]):
        readings = trace(count=100, seed=seed)
        for part, part_readings in enumerate([readings[:50], readings[30 + 20 * seed :]]):
            save(tmp_path / pattern.format(person=person, part=part), plain(part_readings))
    source = read_source(tmp_path)
    assert len(source.people) == 4
    assert source.warnings[0].endswith(option or "folder, and add --read folders=person")
    if option:
        options = dict([option.split("=")])
        assert readings_by_subject(tmp_path, **options) == {"ann": 100, "bob": 100}
        assert read_source(tmp_path, ReadOptions(**options)).warnings == []


def test_a_study_of_people_on_the_same_days_gets_no_advice(tmp_path):
    for seed in range(3):
        save(tmp_path / "study" / f"p{seed}.csv", plain(trace(seed=seed)))
    assert read_source(tmp_path).warnings == []


def test_a_basal_rate_does_not_hold_through_the_days_between_two_exports(tmp_path):
    for name, start in (("a", "2024-03-01"), ("b", "2024-03-03")):
        rows = table_of("ann", trace(start))
        save(tmp_path / f"{name}.csv", with_column(rows, "basal_u_per_h", "0.8"))
    (recording,) = read_source(tmp_path).recordings(print)
    np.testing.assert_array_equal(np.isfinite(recording.basal_u_per_h), recording.measured)


@pytest.mark.parametrize("layout", [dexcom, libre, carelink])
def test_nothing_personal_from_a_preamble_reaches_an_output(tmp_path, layout):
    path = save(tmp_path / f"{NAME}.csv", layout(READINGS))
    (written,) = convert(str(path), tmp_path / "out", ReadOptions(pseudonyms=True), print)
    outputs = f"{asdict(report_of(path, pseudonyms=True))} {written.name} {written.read_text()}"
    assert not [secret for secret in (NAME, BIRTH_DATE, SERIAL) if secret in outputs]


def test_a_pseudonym_holds_as_the_record_grows_and_differs_between_people(tmp_path):
    names = [
        report_of(save(tmp_path / "p.csv", dexcom(readings)), pseudonyms=True).subject
        for readings in (READINGS[:50], READINGS, trace(seed=2))
    ]
    assert names[0] == names[1] != names[2]


@pytest.mark.parametrize("name", ["../x", "<script>", "=1+1", "adult#001", ".hidden", "a/b", "@c"])
def test_any_name_stays_plain_text_inside_the_output_folder(tmp_path, name):
    rows = [[name, str(time), str(value)] for time, value in READINGS.items()]
    path = save(tmp_path / "in.csv", [["subject", "time", "glucose_mgdl"], *rows])
    (written,) = convert(str(path), tmp_path / "out", ReadOptions(), print)
    assert written.resolve().parent == tmp_path / "out"
    assert not pd.read_csv(written, dtype=str).iloc[:, 0].str.match("[=@]").any()
    (recording,) = read_recordings(tmp_path / "out")
    assert recording.subject == name
    np.testing.assert_array_equal(recording.glucose_mgdl, READINGS)


def test_convert_never_overwrites_its_source(tmp_path):
    path = save(tmp_path / "p.csv", dexcom(READINGS))
    with pytest.raises(InputError, match="would overwrite"):
        convert(str(path), tmp_path, ReadOptions(), print)
