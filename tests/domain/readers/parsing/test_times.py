"""Times are read in any ordinary spelling."""

import pytest

from exports import plain, recording_of, save, trace

READINGS = trace("2023-11-07 23:00")


@pytest.mark.parametrize(
    ("header", "style"),
    [
        ("time", "%d%b%Y:%H:%M:%S"),
        ("time", "%Y%m%dT%H%M%S"),
        ("time", "%Y%m%d%H%M"),
        ("time", "%Y%m%d%H%M%S"),
        ("time", '"%a, %d %b %Y %H:%M"'),
        ("time", '"%A, %B %d, %Y at %I:%M %p"'),
        ("time", "%d. November %Y %H:%M"),
        ("time", "%d-%m-%Y %H:%M GMT+8"),
        ("time", "%b %d %Y %H:%M"),
        ("jour,heure", "%Y/%m/%d,%H:%M"),
        ("Reading Time,Reading Date", "%I:%M %p,%d %b %Y"),
        ("when", "%Y-%m-%d %H:%M"),
    ],
)
def test_an_ordinary_spelling_of_a_time_is_read(tmp_path, header, style):
    rows = [f"{time:{style}},{value}" for time, value in READINGS.items()]
    (tmp_path / "a.csv").write_text("\n".join([f"{header},Glucose", *rows]))
    assert list(recording_of(tmp_path / "a.csv").local_times) == list(READINGS.index)


def test_midnight_may_be_a_date_alone(tmp_path):
    rows = [[time.removesuffix(" 00:00:00"), value] for time, value in plain(READINGS)]
    assert list(recording_of(save(tmp_path / "a.csv", rows)).local_times) == list(READINGS.index)
