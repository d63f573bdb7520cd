"""Who is who: which exports are one person's, and what that person is called."""

import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.editions import first_place
from glucast.readers.assembly.filing import StoredLog
from glucast.readers.assembly.joining import compare, join_all
from glucast.readers.log import Log, seconds

EXPORTS = (
    *("dexcom", "libreview", "carelink", "tidepool", "nightscout", "tandem", "glooko", "diasend"),
    *("apple-health", "xdrip", "juggluco", "sibionics"),
)
PSEUDONYM_READINGS = 12
LONGEST_PAUSE_S = 7 * 24 * 3600
"""Between records that look like one person's."""


def as_people(
    logs: list[StoredLog], root: Path, options: ReadOptions, log_folder: Path | None = None
) -> list[StoredLog]:
    # The oldest export names a person, so that a longer one with the same start renames nobody.
    logs = sorted(logs, key=_oldest_first)
    by_name: dict[str, list[StoredLog]] = defaultdict(list)
    unassigned: list[StoredLog] = []
    for log in logs:
        folder = _top_folder(log, root) if options.folders == "person" else ""
        (by_name[name] if (name := options.person or folder) else unassigned).append(log)
    groups = _same_records(unassigned, root, options)
    for name, group in zip(_names(groups, root, options), groups, strict=True):
        by_name[name] += group
        _check_one_person(name, sorted(by_name[name], key=_oldest_first), root)
    people = []
    for name, group in by_name.items():
        first, *others = sorted(group, key=_oldest_first)
        person = (
            StoredLog.of(join_all([log.log() for log in (first, *others)]), log_folder)
            if others
            else first
        )
        # Control characters would act on a terminal.
        printable = "".join(letter if letter.isprintable() else "?" for letter in name)
        people.append(
            replace(person, subject=_pseudonym(person.log()) if options.pseudonyms else printable)
        )
    _check_distinct(people)
    return sorted(people, key=lambda person: person.subject)


def advice_on(people: list[StoredLog], root: Path, options: ReadOptions) -> list[str]:
    """Where several of these people look like one. It names nobody, as they may have pseudonyms."""
    unnamed = sorted((person for person in people if not person.names_subject), key=_oldest_first)

    def any_follow(key: Callable[[StoredLog], Hashable]) -> bool:
        alike = defaultdict(list)
        for person in unnamed:
            alike[key(person)].append(person)
        return any(_follow_each_other(group) for shared, group in alike.items() if shared)

    if options.folders is None and any_follow(lambda person: _top_folder(person, root)):
        which, remedy = "the files in a folder", "add --read folders=person"
    elif options.folders is None and any_follow(lambda person: person.file.name):
        which, remedy = "files of one name in several folders", "add --read folders=period"
    elif len(unnamed) == len(people) and _follow_each_other(unnamed):
        which, remedy = "all the files", "add --read person=NAME"
    elif any_follow(
        lambda person: (_top_folder(person, root), re.sub(r"[\W\d_]", "", person.file.stem))
    ):
        which = "files with like names"
        remedy = "give each person a folder, and add --read folders=person"
    else:
        return []
    return [
        f"{which} count as different people, but look like one person's, since their records "
        f"follow each other. If they are, {remedy}"
    ]


def _oldest_first(log: StoredLog) -> tuple[int, int, str]:
    return *log.span_s, str(log.file)


def _folders(log: StoredLog, root: Path) -> tuple[str, ...]:
    """Those between the root and the file. An archive counts as one."""
    file = first_place(log.file)
    return file.parent.relative_to(root).parts if root in file.parents else ()


def _top_folder(log: StoredLog, root: Path) -> str:
    folders = _folders(log, root)
    return folders[0] if folders and root.is_dir() and not (root / folders[0]).is_file() else ""


def _same_records(logs: list[StoredLog], root: Path, options: ReadOptions) -> list[list[StoredLog]]:
    """Editions of one file go together, and so do a device's exports whose readings prove it."""

    def study(log: StoredLog) -> str:
        return _top_folder(log, root) if options.folders == "study" else ""

    def is_proven(earlier: StoredLog, later: StoredLog) -> bool:
        alike = (earlier.format, study(earlier)) == (later.format, study(later))
        return alike and compare(earlier, later) == "agree"

    groups: list[list[StoredLog]] = []
    by_place: dict[tuple[Path, str], list[StoredLog]] = {}
    for log in logs:
        group = by_place.get(place := (first_place(log.file), log.subject))
        if group is None and log.format in EXPORTS:
            group = next((g for g in groups if any(is_proven(other, log) for other in g)), None)
        if group is None:
            groups.append(group := [])
        group.append(log)
        by_place[place] = group
    return groups


def _names(groups: list[list[StoredLog]], root: Path, options: ReadOptions) -> list[str]:
    """Files with no telling name, as in ann/export.csv and bob/export.csv, take their folder's."""
    firsts = [group[0] for group in groups]
    counts, names = Counter(log.subject.casefold() for log in firsts), []
    for log in firsts:
        folders, top = _folders(log, root), _top_folder(log, root)
        if options.folders and top:
            folders = folders[1:]
        name = log.subject or "/".join(folders) or log.format
        is_file_name = log.subject == log.file.stem and not log.names_subject
        if is_file_name and counts[name.casefold()] > 1:
            name = "/".join([*folders, name])
        names.append(f"{top}/{name}" if top and options.folders == "study" else name)
    return names


def _check_one_person(name: str, logs: list[StoredLog], root: Path) -> None:
    for earlier, later in pairwise(logs):
        if compare(earlier, later) == "disagree":
            apart = _top_folder(earlier, root) != _top_folder(later, root)
            remedy = "add --read folders=study" if apart else "rename one"
            raise InputError(
                f"{earlier.file} and {later.file} both hold a subject {name!r}, but their readings "
                f"differ at the same times. If they are two people, {remedy}. Otherwise, leave out "
                "the file that is wrong"
            )


def _check_distinct(people: list[StoredLog]) -> None:
    seen: dict[str, StoredLog] = {}
    for person in people:
        # Case is ignored, as some file systems ignore it.
        if (other := seen.setdefault(person.subject.casefold(), person)) is not person:
            raise InputError(
                f"{other.file} and {person.file} both hold a subject {person.subject!r}, or one "
                "that differs only in case. Give one person one name, and two people two"
            )


def _follow_each_other(people: list[StoredLog]) -> bool:
    """Each record starts soon after the one before it ends, or repeats that one's last readings."""
    return len(people) > 1 and all(
        0 < later.span_s[0] - earlier.span_s[1] <= LONGEST_PAUSE_S
        or compare(earlier, later) == "agree"
        for earlier, later in pairwise(people)
    )


def _pseudonym(log: Log) -> str:
    """From the first readings, so that it holds as the record grows, and hides no name to guess."""
    first = log.readings_mgdl.sort_index()[:PSEUDONYM_READINGS]
    content = seconds(first.index).tobytes() + first.round().to_numpy().tobytes()
    return f"person-{hashlib.sha256(content).hexdigest()[:8]}"
