"""The same result however a file was saved."""

import tempfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from exports import carelink, dexcom, gridded, libre, line, save, trace
from glucast.recording import MGDL_PER_MMOL

READINGS = trace("2024-03-13 11:00")
DOSE_AT = pd.Timestamp("2024-03-13 12:31")
STYLES = ("%Y-%m-%dT%H:%M:%S", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%Y %H:%M:%S")


def table(style, mmol):
    header = ["time", "glucose_mmol" if mmol else "glucose_mgdl", "bolus_u"]
    values = READINGS / (MGDL_PER_MMOL if mmol else 1)
    rows = [[time.strftime(style), str(value), ""] for time, value in values.items()]
    return [header], [*rows, [DOSE_AT.strftime(style), "", "1.5"]]


def clarity(style, mmol):
    header, *rows = dexcom(READINGS, {1: DOSE_AT, 2: "Insulin", 3: "Fast-Acting", 8: 1.5})
    header[7] = header[7].replace("mg/dL", "mmol/L") if mmol else header[7]
    for row in rows[3:]:
        row[1] = pd.Timestamp(row[1]).strftime(style)
        row[7] = str(int(row[7]) / MGDL_PER_MMOL) if mmol and row[7] else row[7]
    return [header], rows


def libreview(style, mmol):
    rows = libre(READINGS / (MGDL_PER_MMOL if mmol else 1), {2: DOSE_AT, 3: 4, 7: 1.5}, style=style)
    return [[cell.replace("mg/dL", "mmol/L") if mmol else cell for cell in rows[1]]], rows[2:]


def saved(path, head, body, draw):
    delimiter, end = draw(st.sampled_from(",;\t")), draw(st.sampled_from(["\n", "\r\n", "\r"]))
    recase = draw(st.sampled_from([str, str.upper, str.lower, " {} ".format]))
    head = [[recase(cell) for cell in row] for row in head]
    if draw(st.booleans()):  # Dates have two points, and numbers one.
        body = [[c.replace(".", ",") if c.count(".") == 1 else c for c in row] for row in body]
    rows = [
        *[["Résumé"], []] * draw(st.booleans()),
        *head,
        *body,
        *[[""] * 3] * draw(st.booleans()),
    ]
    if draw(st.integers(0, 5)) == 5:
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(path)
        return path
    width = max(map(len, rows)) + draw(st.integers(0, 2))
    text = save(path, [line(width, dict(enumerate(row))) for row in rows], delimiter).read_text()
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
    path.write_bytes(text.replace("\n", end).encode(encoding))
    return path


def assert_is_the_day(head, body, draw):
    with tempfile.TemporaryDirectory() as folder:
        recording = gridded(saved(Path(folder, "p.dat"), head, body, draw))
    np.testing.assert_array_equal(recording.local_times, READINGS.index)
    assert recording.glucose_mgdl == pytest.approx(READINGS.tolist())
    assert pd.Series(recording.bolus_u).dropna().to_dict() == {19: 1.5}


@pytest.mark.parametrize("layout", [table, clarity, libreview])
@settings(max_examples=25)
@given(st.data(), st.sampled_from(STYLES), st.booleans(), st.randoms(use_true_random=False))
def test_a_table_in_any_spelling_and_order(layout, data, style, mmol, random):
    head, body = layout(style, mmol)
    body += random.sample(body, data.draw(st.integers(0, 5)))
    if data.draw(st.booleans()):
        random.shuffle(body)
    assert_is_the_day(head, body, data.draw)


@settings(max_examples=15)
@given(st.data())
def test_carelink_in_any_spelling(data):
    rows = carelink(READINGS, [(DOSE_AT, {"bolus_type": "Normal", "delivered": 1.5})])
    assert_is_the_day(rows[:4], rows[4:], data.draw)


@given(st.integers(-12 * 4, 14 * 4), st.sampled_from(["", ":"]))
def test_an_offset_changes_the_clock_and_not_the_moments(quarters, colon):
    sign, (hours, minutes) = "-+"[quarters >= 0], divmod(abs(15 * quarters), 60)
    local = READINGS.shift(freq=pd.Timedelta(minutes=15 * quarters))
    rows = [
        [f"{t.isoformat()}{sign}{hours:02}{colon}{minutes:02}", str(v)] for t, v in local.items()
    ]
    with tempfile.TemporaryDirectory() as folder:
        recording = gridded(save(Path(folder, "p.csv"), [["time", "glucose_mgdl"], *rows]))
    assert recording.start == READINGS.index[0]
    np.testing.assert_array_equal(recording.local_times, local.index)
