"""Decide which exports belong to one person, and what that person is called."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.editions import original_path
from glucast.readers.assembly.joining import compare_readings, join_logs
from glucast.readers.assembly.stored_log import StoredLog
from glucast.readers.log import Log, to_seconds

# People export from these devices and apps repeatedly. So two files in one of these formats belong
# to the same person if their readings agree.
DEVICE_FORMATS = (
    "apple-health",
    "carelink",
    "dexcom",
    "diasend",
    "glooko",
    "juggluco",
    "libreview",
    "nightscout",
    "sibionics",
    "tandem",
    "tidepool",
    "xdrip",
)
PSEUDONYM_READINGS = 12
MAX_GAP_BETWEEN_EXPORTS_S = 7 * 24 * 3600


def group_by_person(
    logs: list[StoredLog], root: Path, options: ReadOptions, log_folder: Path | None = None
) -> list[StoredLog]:
    """Join each person's logs into one that has the person's name, and sort those by name.

    `root` is the file or folder that the user named.
    """
    people = []
    for name, person_logs in _logs_by_name(logs, root, options).items():
        person_logs.sort(key=_oldest_first)
        person = person_logs[0]
        if len(person_logs) > 1:
            person = StoredLog.of(join_logs([log.log() for log in person_logs]), log_folder)
        subject = _pseudonym(person.log()) if options.pseudonyms else printable(name)
        people.append(replace(person, subject=subject))
    _check_distinct_names(people)
    return sorted(people, key=lambda person: person.subject)


def printable(text: str) -> str:
    """Replace control characters, which would act on a terminal, with question marks."""
    return "".join(character if character.isprintable() else "?" for character in text)


def grouping_advice(people: list[StoredLog], root: Path, options: ReadOptions) -> list[str]:
    """Return a warning, with its remedy, if several of these people look like one.

    The warning names nobody, since the people may have pseudonyms.
    """
    named_by_file = [person for person in people if not person.names_subject]
    named_by_file.sort(key=_oldest_first)

    def some_group_is_consecutive(key: Callable[[StoredLog], Hashable]) -> bool:
        groups = defaultdict(list)
        for person in named_by_file:
            groups[key(person)].append(person)
        return any(_are_consecutive(group) for group_key, group in groups.items() if group_key)

    def top_folder(person: StoredLog) -> str:
        return _top_folder(person, root)

    def top_folder_and_letters_of_name(person: StoredLog) -> tuple[str, str]:
        return top_folder(person), re.sub(r"[\W\d_]", "", person.file.stem)

    if options.folders is None and some_group_is_consecutive(top_folder):
        files, remedy = "the files in a folder", "add --read folders=person"
    elif options.folders is None and some_group_is_consecutive(lambda person: person.file.name):
        files, remedy = "files of one name in several folders", "add --read folders=period"
    elif len(named_by_file) == len(people) and _are_consecutive(named_by_file):
        files, remedy = "all the files", "add --read person=NAME"
    elif some_group_is_consecutive(top_folder_and_letters_of_name):
        files = "files with like names"
        remedy = "give each person a folder, and add --read folders=person"
    else:
        return []
    return [
        f"{files} count as different people, but look like one person's, since their records "
        f"follow each other. If they are, {remedy}"
    ]


def _logs_by_name(
    logs: list[StoredLog], root: Path, options: ReadOptions
) -> dict[str, list[StoredLog]]:
    """Name the person of each log: as the options say, or else from the files themselves."""
    logs_by_name: dict[str, list[StoredLog]] = defaultdict(list)
    unassigned = []
    # A person is named after their oldest export, so that adding a later one does not rename them.
    for log in sorted(logs, key=_oldest_first):
        if options.person:
            logs_by_name[options.person].append(log)
        elif options.folders == "person" and _top_folder(log, root):
            logs_by_name[_top_folder(log, root)].append(log)
        else:
            unassigned.append(log)
    groups = _group_same_records(unassigned, root, options)
    for name, group in zip(_name_groups(groups, root, options), groups, strict=True):
        logs_by_name[name] += group
        _check_one_person(name, sorted(logs_by_name[name], key=_oldest_first), root)
    return logs_by_name


def _oldest_first(log: StoredLog) -> tuple[int, int, str]:
    return log.first_reading_s, log.last_reading_s, str(log.file)


def _folders(log: StoredLog, root: Path) -> tuple[str, ...]:
    """Return the folders between the root and a log's file. An archive counts as a folder."""
    file = original_path(log.file)
    return file.parent.relative_to(root).parts if root in file.parents else ()


def _top_folder(log: StoredLog, root: Path) -> str:
    """Return the real folder directly under the root that holds a log's file, or ""."""
    folders = _folders(log, root)
    if folders and root.is_dir() and not (root / folders[0]).is_file():
        return folders[0]
    return ""


def _group_same_records(
    logs: list[StoredLog], root: Path, options: ReadOptions
) -> list[list[StoredLog]]:
    """Group the editions of one file, and a device's exports whose readings agree."""

    def study(log: StoredLog) -> str:
        return _top_folder(log, root) if options.folders == "study" else ""

    def are_one_record(earlier: StoredLog, later: StoredLog) -> bool:
        return (
            later.format in DEVICE_FORMATS
            and earlier.format == later.format
            and study(earlier) == study(later)
            and compare_readings(earlier, later) == "agree"
        )

    groups: list[list[StoredLog]] = []

    def find_or_add_group(log: StoredLog) -> list[StoredLog]:
        for group in groups:
            if any(are_one_record(earlier, log) for earlier in group):
                return group
        groups.append([])
        return groups[-1]

    group_by_file: dict[tuple[Path, str], list[StoredLog]] = {}
    for log in logs:
        key = original_path(log.file), log.subject
        if key not in group_by_file:
            group_by_file[key] = find_or_add_group(log)
        group_by_file[key].append(log)
    return groups


def _name_groups(groups: list[list[StoredLog]], root: Path, options: ReadOptions) -> list[str]:
    """Name each group after its oldest log.

    If files share a name, as ann/export.csv and bob/export.csv do, their folders are added to it.
    """
    oldest_logs = [group[0] for group in groups]
    subject_counts = Counter(log.subject.casefold() for log in oldest_logs)
    names = []
    for log in oldest_logs:
        folders, top_folder = _folders(log, root), _top_folder(log, root)
        if options.folders and top_folder:
            folders = folders[1:]
        name = log.subject or "/".join(folders) or log.format
        is_file_name = log.subject == log.file.stem and not log.names_subject
        if is_file_name and subject_counts[name.casefold()] > 1:
            name = "/".join([*folders, name])
        if top_folder and options.folders == "study":
            name = f"{top_folder}/{name}"
        names.append(name)
    return names


def _check_one_person(name: str, logs: list[StoredLog], root: Path) -> None:
    """Raise an error if logs that share a name have different readings at the same times."""
    for earlier, later in pairwise(logs):
        if compare_readings(earlier, later) == "disagree":
            share_a_folder = _top_folder(earlier, root) == _top_folder(later, root)
            remedy = "rename one" if share_a_folder else "add --read folders=study"
            raise InputError(
                f"{earlier.file} and {later.file} both hold a subject {name!r}, but their readings "
                f"differ at the same times. If they are two people, {remedy}. Otherwise, leave out "
                "the file that is wrong"
            )


def _check_distinct_names(people: list[StoredLog]) -> None:
    people_by_name: dict[str, StoredLog] = {}
    for person in people:
        name = person.subject.casefold()  # Some file systems ignore case.
        if name in people_by_name:
            raise InputError(
                f"{people_by_name[name].file} and {person.file} both hold a subject "
                f"{person.subject!r}, or one that differs only in case. Give one person one name, "
                "and two people two"
            )
        people_by_name[name] = person


def _are_consecutive(people: list[StoredLog]) -> bool:
    """Return whether each record starts soon after the one before it, or shares its readings."""
    return len(people) > 1 and all(
        0 < later.first_reading_s - earlier.last_reading_s <= MAX_GAP_BETWEEN_EXPORTS_S
        or compare_readings(earlier, later) == "agree"
        for earlier, later in pairwise(people)
    )


def _pseudonym(log: Log) -> str:
    """Make a name from a hash of the first readings.

    Such a name stays the same as the record grows. A hash of the real name could be guessed.
    """
    readings = log.readings_mgdl.sort_index()[:PSEUDONYM_READINGS]
    content = to_seconds(readings.index).tobytes() + readings.round().to_numpy().tobytes()
    return f"person-{hashlib.sha256(content).hexdigest()[:8]}"
