"""A file gives the same result however it was saved."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exports import carelink, dexcom, libre, line, recording_of, save, save_workbook, trace
from glucast.recording import MGDL_PER_MMOL

READINGS = trace("2024-03-13 11:00")
DOSE_AT = pd.Timestamp("2024-03-13 12:31")
STYLES = ("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S")


def table(style, in_mmol):
    """Return the header rows and the other rows, as `clarity` and `libreview` do too."""
    header = ["time", "glucose_mmol" if in_mmol else "glucose_mgdl", "bolus_u"]
    values = READINGS / (MGDL_PER_MMOL if in_mmol else 1)
    rows = [[time.strftime(style), str(value), ""] for time, value in values.items()]
    return [header], [*rows, [DOSE_AT.strftime(style), "", "1.5"]]


def clarity(style, in_mmol):
    header, *rows = dexcom(READINGS, {1: DOSE_AT, 2: "Insulin", 3: "Fast-Acting", 8: 1.5})
    if in_mmol:
        header[7] = header[7].replace("mg/dL", "mmol/L")
    for row in rows[3:]:
        row[1] = pd.Timestamp(row[1]).strftime(style)
        if in_mmol and row[7]:
            row[7] = str(int(row[7]) / MGDL_PER_MMOL)
    return [header], rows


def libreview(style, in_mmol):
    rows = libre(
        READINGS / (MGDL_PER_MMOL if in_mmol else 1), {2: DOSE_AT, 3: 4, 7: 1.5}, style=style
    )
    return [[cell.replace("mg/dL", "mmol/L") if in_mmol else cell for cell in rows[1]]], rows[2:]


def save_in_any_style(path, head, body, draw):
    """Save rows with a drawn delimiter, encoding, letter case, padding and so on."""
    recase = draw(st.sampled_from([str, str.upper, str.lower, " {} ".format]))
    head = [[recase(cell) for cell in row] for row in head]
    if draw(st.booleans()):
        body = [[with_decimal_comma(cell) for cell in row] for row in body]
    rows = head + body
    if draw(st.booleans()):
        rows = [["Résumé"], [], *rows]
    if draw(st.booleans()):
        rows.append(["", "", ""])
    if draw(st.integers(0, 5)) == 5:
        return save_workbook(path, {"Data": rows})
    width = max(map(len, rows)) + draw(st.integers(0, 2))
    padded_rows = [line(width, dict(enumerate(row))) for row in rows]
    text = save(path, padded_rows, draw(st.sampled_from(",;\t"))).read_text("utf-8")
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
    path.write_bytes(text.replace("\n", line_end).encode(encoding))
    return path


def with_decimal_comma(cell):
    is_number = cell.count(".") == 1  # A date has two points.
    return cell.replace(".", ",") if is_number else cell


def assert_gives_the_readings_and_dose(head, body, draw):
    with tempfile.TemporaryDirectory() as folder:
        recording = recording_of(save_in_any_style(Path(folder, "p.dat"), head, body, draw))
    np.testing.assert_array_equal(recording.local_times, READINGS.index)
    assert recording.glucose_mgdl == pytest.approx(READINGS.tolist())
    assert pd.Series(recording.bolus_u).dropna().to_dict() == {19: 1.5}


@pytest.mark.parametrize("layout", [table, clarity, libreview])
@settings(max_examples=20)
@given(st.data(), st.sampled_from(STYLES), st.booleans(), st.randoms(use_true_random=False))
def test_a_table_in_any_spelling_and_order(layout, data, style, in_mmol, random):
    head, body = layout(style, in_mmol)
    body += random.sample(body, data.draw(st.integers(0, 5)))
    if data.draw(st.booleans()):
        random.shuffle(body)
    assert_gives_the_readings_and_dose(head, body, data.draw)


@settings(max_examples=10)
@given(st.data())
def test_carelink_in_any_spelling(data):
    rows = carelink(READINGS, [(DOSE_AT, {"bolus_type": "Normal", "delivered": 1.5})])
    assert_gives_the_readings_and_dose(rows[:4], rows[4:], data.draw)


@settings(max_examples=20)
@given(st.integers(-12 * 4, 14 * 4), st.sampled_from(["", ":"]))
def test_an_offset_changes_the_clock_and_not_the_moments(quarters, colon):
    sign = "-" if quarters < 0 else "+"
    hours, minutes = divmod(abs(15 * quarters), 60)
    local = READINGS.shift(freq=pd.Timedelta(minutes=15 * quarters))
    rows = [
        [f"{t.isoformat()}{sign}{hours:02}{colon}{minutes:02}", str(v)] for t, v in local.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        recording = recording_of(save(Path(folder, "p.csv"), [["time", "glucose_mgdl"], *rows]))
    assert recording.start == READINGS.index[0]
    np.testing.assert_array_equal(recording.local_times, local.index)
