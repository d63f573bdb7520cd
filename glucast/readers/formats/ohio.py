"""OhioT1DM XML: a training file and a test file a person."""

import math
from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.log import ExtendedBolus, Log, no_events
from glucast.readers.parsing.text import check_size

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

NAME = "ohio"
BOLUS_TYPES = ("normal", "normal dual", "square", "square dual")
DUAL_BOLUS_TAIL = pd.Timedelta(minutes=30)
AMOUNTS = {
    "glucose_level": "value",
    "basal": "value",
    "temp_basal": "value",
    "bolus": "dose",
    "meal": "carbs",
}


@dataclass(frozen=True)
class Event:
    section: str
    start: datetime
    end: datetime
    amount: float
    kind: str


def recognises(path: Path, options: ReadOptions) -> bool:
    with path.open("rb") as file:
        start = file.read(4096).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith(b"<") and (b"<patient" in start or b"DOCTYPE patient" in start)


def batch_of(path: Path) -> None:
    """All files are one batch, since only their content says whose they are."""


def read(paths: list[Path], options: ReadOptions) -> list[Log]:
    from defusedxml import DefusedXmlException, ElementTree

    people: dict[str, dict[Path, list[Event]]] = defaultdict(dict)
    for path in paths:
        check_size(path)
        try:
            root = ElementTree.parse(path).getroot()
        except (ElementTree.ParseError, DefusedXmlException, LookupError, ValueError) as error:
            raise InputError(f"{path}: is not usable XML: {error}. Export it again") from error
        if root is None or not (subject := root.get("id", "").strip()):
            raise InputError(f"{path}: <patient> has no id. Add one")
        people[subject][path] = [
            _event(path, section, number, element)
            for section in AMOUNTS
            for number, element in enumerate(root.iterfind(f"{section}/event"), start=1)
        ]
    return [_read_person(subject, files) for subject, files in people.items()]


def _event(path: Path, section: str, number: int, element: "Element") -> Event:
    values = {name: value.strip() for name, value in element.items() if value.strip()}
    kind = values.get("type", "normal").lower() if section == "bolus" else ""
    try:
        begin = values.get("ts") or values.get("ts_begin", "")
        start, end = (
            datetime.strptime(text, "%d-%m-%Y %H:%M:%S")
            for text in (begin, values.get("ts_end", begin))
        )
        amount = float(values.get(AMOUNTS[section], "nan"))
        if amount < 0 or math.isinf(amount):
            raise ValueError(f"{amount} is not a possible {AMOUNTS[section]}")
        if end < start:
            raise ValueError("it ends before it begins")
        if kind and kind not in BOLUS_TYPES:
            raise ValueError(f"the type {kind!r} is none of {', '.join(BOLUS_TYPES)}")
    except ValueError as error:
        raise InputError(f"{path}, <{section}> event {number}: {error}. Correct it") from error
    return Event(section, start, end, amount, kind)


def _read_person(subject: str, files: dict[Path, list[Event]]) -> Log:
    sections: dict[str, list[Event]] = defaultdict(list)
    earlier_files: set[Event] = set()
    blank = 0
    for events in files.values():
        for event in events:
            if math.isnan(event.amount):
                blank += 1
            elif event not in earlier_files:  # Events near the border stand in both files.
                sections[event.section].append(event)
        earlier_files.update(events)
    at_once, extended = _boluses(sections["bolus"])
    warnings = [f"events with no amount, left out: {blank}"] if blank else []
    if (test_start := _test_start(files)) is None:
        warnings.append("lacks a training or a test file, so the record is split by time")
    return Log(
        subject,
        next(iter(files)),
        NAME,
        readings_mgdl=_series([(e.start, e.amount) for e in sections["glucose_level"]]),
        basal_u_per_h=_delivered_basal(sections["basal"], sections["temp_basal"]),
        bolus_u=_series(at_once),
        carbs_g=_series([(e.start, e.amount) for e in sections["meal"]]),
        extended_boluses=tuple(extended),
        test_start=test_start,
        unit="mg/dL",
        warnings=tuple(warnings),
    )


def _series(points: list[tuple[datetime, float]]) -> pd.Series:
    if not points:
        return no_events()
    times, amounts = zip(*points, strict=True)
    return pd.Series(amounts, pd.DatetimeIndex(times).as_unit("s"))


def _boluses(events: list[Event]) -> tuple[list[tuple[datetime, float]], list[ExtendedBolus]]:
    at_once, extended = [], []
    for event in events:
        if event.kind == "normal dual":  # Half and half, as Sun et al. (2020) take it.
            at_once.append((event.start, event.amount / 2))
            end = event.start + DUAL_BOLUS_TAIL
            extended.append(ExtendedBolus(event.start, end, event.amount / 2))
        elif event.kind == "normal" or event.end == event.start:
            at_once.append((event.start, event.amount))
        else:
            extended.append(ExtendedBolus(event.start, event.end, event.amount))
    return at_once, extended


def _delivered_basal(scheduled: list[Event], temporary: list[Event]) -> pd.Series:
    """The scheduled rates, overridden by temporary ones. Of two that overlap, the later wins."""
    edges = {time for event in scheduled + temporary for time in (event.start, event.end)}
    rates = _series([(time, math.nan) for time in sorted(edges)])
    for event in scheduled:
        rates[event.start] = event.amount
    rates = rates.ffill()
    for event in sorted(temporary, key=lambda event: event.start):
        rates[(rates.index >= event.start) & (rates.index < event.end)] = event.amount
    return rates


def _test_start(files: dict[Path, list[Event]]) -> pd.Timestamp | None:
    """The test file's first reading. Only its name tells a test file from a training file."""
    times: dict[bool, list[datetime]] = {True: [], False: []}
    for path, events in files.items():
        times["test" in path.stem.lower()] += [
            event.start for event in events if event.section == "glucose_level"
        ]
    test, training = times[True], times[False]
    if not (test and training):
        return None
    if min(test) <= min(training):
        raise InputError(
            f"{', '.join(map(str, files))}: the test file must follow the training file in time. "
            "Check their names"
        )
    return pd.Timestamp(min(test))
