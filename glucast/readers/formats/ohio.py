"""Read the OhioT1DM data set's XML, which has a training file and a test file for each person."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.log import ExtendedBolus, Log, count_warnings, no_events
from glucast.readers.parsing.text import check_size

NAME = "ohio"
TIME_FORMAT = "%d-%m-%Y %H:%M:%S"
BOLUS_TYPES = ("normal", "normal dual", "square", "square dual")
DUAL_BOLUS_DURATION = pd.Timedelta(minutes=30)
AMOUNT_ATTRIBUTES = {
    "glucose_level": "value",
    "basal": "value",
    "temp_basal": "value",
    "bolus": "dose",
    "meal": "carbs",
}
"""The sections that are read, and the attribute that has the amount of each one's events."""


@dataclass(frozen=True)
class Event:
    """A reading, a rate, a dose or a meal."""

    section: str
    start: datetime
    end: datetime
    amount: float
    bolus_type: str


def recognises(path: Path, options: ReadOptions) -> bool:
    """Return whether a file is XML about a `patient`."""
    with path.open("rb") as file:
        # Without zeros and byte-order marks, UTF-16 looks the same as UTF-8.
        start = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and (b"<patient" in start or b"DOCTYPE patient" in start)


def batch_of(path: Path) -> None:
    """Put all files in one batch, since only their content says whose they are."""


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    """Read everyone's files, and join each person's."""
    files_by_subject: dict[str, dict[Path, list[Event]]] = defaultdict(dict)
    for path in paths:
        subject, events = _parse_file(path)
        files_by_subject[subject][path] = events
    return [_person_log(subject, files) for subject, files in files_by_subject.items()]


def _parse_file(path: Path) -> tuple[str, list[Event]]:
    """Return a file's subject and events."""
    from defusedxml import DefusedXmlException, ElementTree  # Other formats need not wait for it.

    check_size(path)
    try:
        root = ElementTree.parse(path).getroot()
    except (ElementTree.ParseError, DefusedXmlException, LookupError, ValueError) as error:
        raise InputError(f"{path}: is not usable XML: {error}. Export it again") from error
    if root is None or not root.get("id", "").strip():
        raise InputError(f"{path}: <patient> has no id. Add one")
    events = []
    for section in AMOUNT_ATTRIBUTES:
        for number, element in enumerate(root.iterfind(f"{section}/event"), start=1):
            try:
                events.append(_parse_event(section, element.attrib))
            except ValueError as error:
                raise InputError(
                    f"{path}, <{section}> event {number}: {error}. Correct it"
                ) from error
    return root.attrib["id"].strip(), events


def _parse_event(section: str, attributes: dict[str, str]) -> Event:
    """Parse one event, or raise a ValueError that says what is wrong. A blank amount is NaN."""
    values = {name: value.strip() for name, value in attributes.items() if value.strip()}
    start_text = values.get("ts") or values.get("ts_begin", "")
    start = datetime.strptime(start_text, TIME_FORMAT)
    end = datetime.strptime(values["ts_end"], TIME_FORMAT) if "ts_end" in values else start
    amount = float(values.get(AMOUNT_ATTRIBUTES[section], "nan"))
    bolus_type = values.get("type", "normal").lower() if section == "bolus" else ""
    if amount < 0 or math.isinf(amount):
        raise ValueError(f"{amount} is not a possible {AMOUNT_ATTRIBUTES[section]}")
    if end < start:
        raise ValueError("it ends before it begins")
    if bolus_type and bolus_type not in BOLUS_TYPES:
        raise ValueError(f"the type {bolus_type!r} is none of {', '.join(BOLUS_TYPES)}")
    return Event(section, start, end, amount, bolus_type)


def _person_log(subject: str, files: dict[Path, list[Event]]) -> Log:
    sections: dict[str, list[Event]] = defaultdict(list)
    in_earlier_files: set[Event] = set()  # Events near the border stand in both files.
    blank_count = 0
    for events in files.values():
        for event in events:
            if math.isnan(event.amount):
                blank_count += 1
            elif event not in in_earlier_files:
                sections[event.section].append(event)
        in_earlier_files.update(events)
    immediate_boluses, extended_boluses = _split_boluses(sections["bolus"])
    warnings = count_warnings({"events with no amount, left out": blank_count})
    test_start = _test_start(files)
    if test_start is None:
        warnings += ("lacks a training or a test file, so the record is split by time",)
    return Log(
        subject,
        next(iter(files)),
        NAME,
        readings_mgdl=_series([(event.start, event.amount) for event in sections["glucose_level"]]),
        basal_u_per_h=_delivered_basal(sections["basal"], sections["temp_basal"]),
        bolus_u=_series(immediate_boluses),
        carbs_g=_series([(event.start, event.amount) for event in sections["meal"]]),
        extended_boluses=tuple(extended_boluses),
        test_start=test_start,
        unit="mg/dL",
        warnings=warnings,
    )


def _series(points: list[tuple[datetime, float]]) -> pd.Series:
    if not points:
        return no_events()
    times, amounts = zip(*points, strict=True)
    return pd.Series(amounts, pd.DatetimeIndex(times).as_unit("s"))


def _split_boluses(events: list[Event]) -> tuple[list[tuple[datetime, float]], list[ExtendedBolus]]:
    """Return the doses that were given at once, and those that were given over time."""
    immediate, extended = [], []
    for event in events:
        if event.bolus_type == "normal dual":  # Half and half, as Sun et al. (2020) take it.
            immediate.append((event.start, event.amount / 2))
            end = event.start + DUAL_BOLUS_DURATION
            extended.append(ExtendedBolus(event.start, end, event.amount / 2))
        elif event.bolus_type == "normal" or event.end == event.start:
            immediate.append((event.start, event.amount))
        else:
            extended.append(ExtendedBolus(event.start, event.end, event.amount))
    return immediate, extended


def _delivered_basal(scheduled: list[Event], temporary: list[Event]) -> pd.Series:
    """Override the scheduled rates with temporary ones. Of two that overlap, the later wins."""
    change_times = {time for event in scheduled + temporary for time in (event.start, event.end)}
    rates = _series([(time, math.nan) for time in sorted(change_times)])
    for event in scheduled:
        rates[event.start] = event.amount
    rates = rates.ffill()
    for event in sorted(temporary, key=lambda event: event.start):
        rates[(rates.index >= event.start) & (rates.index < event.end)] = event.amount
    return rates


def _test_start(files: dict[Path, list[Event]]) -> pd.Timestamp | None:
    """Return the time of the test file's first reading. Only its name marks it as the test file."""
    test_times: list[datetime] = []
    training_times: list[datetime] = []
    for path, events in files.items():
        times = [event.start for event in events if event.section == "glucose_level"]
        if "test" in path.stem.lower():
            test_times += times
        else:
            training_times += times
    if not test_times or not training_times:
        return None
    if min(test_times) <= min(training_times):
        raise InputError(
            f"{', '.join(map(str, files))}: the test file must follow the training file in time. "
            "Check their names"
        )
    return pd.Timestamp(min(test_times))
