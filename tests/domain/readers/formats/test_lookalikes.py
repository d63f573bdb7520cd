"""A damaged export is refused, but not a plain table that only resembles an export."""

import pytest

from exports import libre, line, report_of, save, trace
from glucast.errors import InputError

READINGS = trace()
OTHERS = list("abcdefghijklmnop")


@pytest.mark.parametrize(
    "header",
    [
        ["time (YYYY-MM-DDTHH:MM:SS)", "glucose", *OTHERS],
        ["time", "glucose_mgdl", "x", "scan mg/dL", "strip mg/dL", *OTHERS],
        ["index", "time", "glucose", "raw_signal"],
        ["index", "time", "glucose_mgdl", "raw_signal", "raw_temperature"],
        ["EventDateTime", "CGM", "IOB"],
    ],
)
def test_a_table_that_shares_a_few_names_with_an_export_is_a_plain_table(tmp_path, header):
    first = 1 if header[0] == "index" else 0
    rows = [line(len(header), {first: t, first + 1: value}) for t, value in READINGS.items()]
    quality = report_of(save(tmp_path / "p.csv", [header, *rows]))
    assert (quality.format, quality.readings) == ("plain", 25)


def test_a_translated_libreview_export_that_lacks_a_column_is_not_read_by_position(tmp_path):
    _, header, *rows = libre(READINGS)
    header[2:6] = ["Zeit", "Typ", "Verlauf mg/dL", "Scan mg/dL"]
    path = save(tmp_path / "p.csv", [[*row[:6], *row[7:]] for row in [header, *rows]])
    with pytest.raises(InputError, match="LibreView's columns were moved or removed"):
        report_of(path)


def test_a_damaged_export_is_refused_until_the_user_names_its_glucose_column(tmp_path):
    _, header, *rows = libre(READINGS)
    header[2:6] = ["Zeit", "Typ", "Verlauf mg/dL", "Scan mg/dL"]
    path = save(tmp_path / "p.csv", [[*row[:6], *row[6:][::-1]] for row in [header, *rows]])
    with pytest.raises(InputError, match=r"LibreView's columns were moved.*glucose_column=NAME"):
        report_of(path)
    assert report_of(path, glucose_column="Verlauf mg/dL").readings == 25
