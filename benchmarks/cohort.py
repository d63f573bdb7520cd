"""The benchmarks' real people: up to eight weeks of eight records in T1D-UOM.

They wore 5-minute sensors, and each stretch ends about when the person's logs do.
"""

import warnings
from pathlib import Path

import numpy as np

from glucast.readers import read_recordings
from glucast.readers.formats import plain

# fmt: off
SPANS = {
    "2301": ("2023-11-23", 56), "2303": ("2023-10-09", 48), "2307": ("2023-11-07", 28),
    "2308": ("2023-12-29", 56), "2309": ("2024-03-05", 56), "2310": ("2024-02-16", 56),
    "2313": ("2023-12-06", 56), "2320": ("2023-12-02", 40),
}
# fmt: on
"""Each person's first day, and the number of days."""


def write_cohort(study: Path, folder: Path) -> None:
    """Cut these people's stretches out of the study, and write them as plain CSV."""
    with warnings.catch_warnings(action="ignore"):
        recordings = {recording.subject: recording for recording in read_recordings(study)}
    if missing := sorted(SPANS.keys() - recordings.keys()):
        raise SystemExit(f"{study} is not T1D-UOM: it lacks {', '.join(missing)}")
    for subject, (first_day, days) in SPANS.items():
        whole = recordings[subject]
        start = int(np.searchsorted(whole.local_times, np.datetime64(first_day), "right"))
        plain.write(whole.since(start).head(whole.slots(days * 24 * 60)), folder / f"{subject}.csv")
