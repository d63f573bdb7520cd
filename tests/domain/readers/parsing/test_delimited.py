"""The quick parser and the tolerant one split a file alike, and no quote swallows a row."""

import pytest

from exports import plain, recording_of, trace
from glucast.readers.parsing import table

READINGS = trace()


@pytest.fixture(autouse=True, params=["arrow first", "python only"])
def parser(request, monkeypatch):
    if request.param == "python only":
        monkeypatch.setattr(table, "read_tidy_columns", lambda *arguments: None)


def assert_gives_the_readings(folder, lines, encoding="utf-8"):
    path = folder / "p.csv"
    path.write_bytes("".join(f"{line}\n" for line in lines).encode(encoding))
    assert recording_of(path).glucose_mgdl.tolist() == READINGS.tolist()


@pytest.mark.parametrize(
    "notes",
    [{3: '"pizza'}, {3: '"a', 9: '"b'}, {3: '"two\nlines, at 8"'}, {3: '12" sub'}, {24: '"end'}],
)
def test_no_quote_swallows_a_row(tmp_path, notes):
    lines = ["time,glucose_mgdl,note"]
    for number, (time, value) in enumerate(READINGS.items()):
        lines.append(f"{time},{value},{notes.get(number, '')}")
    assert_gives_the_readings(tmp_path, lines)


def test_a_quoted_cell_may_follow_a_space(tmp_path):
    lines = [f'"{time}", "{value}"' for time, value in plain(READINGS)]
    assert_gives_the_readings(tmp_path, lines)


def test_a_repeated_header_is_no_row_even_with_spaces_after_its_commas(tmp_path):
    rows = plain(READINGS[:10]) + plain(READINGS[10:])
    assert_gives_the_readings(tmp_path, [", ".join(row) for row in rows])


@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-16-le"])
def test_utf_16_needs_no_byte_order_mark(tmp_path, encoding):
    assert_gives_the_readings(tmp_path, [",".join(row) for row in plain(READINGS)], encoding)
