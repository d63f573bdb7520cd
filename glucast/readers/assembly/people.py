"""Who is who: joining one person's exports, and keeping different people apart."""

import hashlib
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from glucast.errors import InputError
from glucast.read_options import ReadOptions
from glucast.readers.assembly.filing import Filed
from glucast.readers.log import AMOUNTS, Log, seconds

EXPORTS = (
    *("dexcom", "libreview", "carelink", "tidepool", "nightscout", "tandem", "glooko", "diasend"),
    *("apple-health", "xdrip", "juggluco", "sibionics"),
)
LEAST_SHARED_READINGS, LEAST_AGREEMENT = 12, 0.9
PSEUDONYM_READINGS = 12


def as_people(
    logs: list[Filed], root: Path, options: ReadOptions, shelf: Path | None = None
) -> list[Filed]:
    # The oldest export names a person, so that a longer one with the same start renames nobody.
    logs = sorted(logs, key=lambda own: (*own.span_s, str(own.file)))
    people = [
        Filed.of(_join_all([own.log() for own in group]), shelf) if group[1:] else group[0]
        for group in ([logs] if options.person else _overlapping(logs))
    ]
    people = (
        [replace(people[0], subject=options.person)] if options.person else _named(people, root)
    )
    if options.pseudonyms:
        people = [replace(own, subject=_pseudonym(own.log())) for own in people]
    seen: dict[str, Filed] = {}
    for log in people:
        # Case is ignored, as some file systems ignore it.
        if (other := seen.setdefault(log.subject.casefold(), log)) is not log:
            raise InputError(
                f"{other.file} and {log.file} both hold a subject {log.subject!r}. Rename one, "
                "or add --read person=NAME if all the files are one person's"
            )
    return sorted(people, key=lambda log: log.subject)


def _overlapping(logs: list[Filed]) -> list[list[Filed]]:
    """Only the readings themselves prove that two exports are one person's."""
    groups: list[list[Filed]] = []
    for filed in logs:
        if filed.format in EXPORTS and (group := _group_of(filed, groups)):
            group.append(filed)
        else:
            groups.append([filed])
    return groups


def _group_of(later: Filed, groups: list[list[Filed]]) -> list[Filed] | None:
    log = later.log()
    for group in groups:
        for earlier in group:
            overlaps = earlier.format == later.format and later.span_s[0] <= earlier.span_s[1]
            if overlaps and _agree(log, earlier.log()):
                return group
    return None


def _agree(later: Log, earlier: Log) -> bool:
    ours, theirs = _rebased(later, earlier).readings_mgdl, earlier.readings_mgdl
    _, here, there = np.intersect1d(seconds(ours.index), seconds(theirs.index), return_indices=True)
    shared = ours.to_numpy()[here]
    same = np.isclose(shared, theirs.to_numpy()[there], atol=1)  # One export may be in mmol/L.
    enough = len(shared) >= LEAST_SHARED_READINGS and len(np.unique(shared)) > 2
    return enough and same.mean() >= LEAST_AGREEMENT


def _join_all(logs: list[Log]) -> Log:
    joined, *rest = logs
    for log in rest:
        if log.zoned != joined.zoned:
            raise InputError(
                f"{joined.file} and {log.file} cannot be one person's: only one has UTC times. "
                "Leave one out"
            )
        joined = _join(joined, _rebased(log, joined))
    note = f"files joined as one person's, with what they share counted once: {len(logs)}"
    return replace(joined, warnings=(note, *dict.fromkeys(joined.warnings)))


def _rebased(later: Log, earlier: Log) -> Log:
    """On the earlier log's even time, which runs ahead of a clock that has been put back."""
    if later.zoned or earlier.utc_offset_min is None or later.readings_mgdl.empty:
        return later
    changes = earlier.utc_offset_min
    first_s = seconds(later.readings_mgdl.index).min()
    passed = seconds(changes.index) + 60 * changes.shift(fill_value=0).to_numpy() <= first_s
    offset_min = int(changes[passed].min()) if passed.any() else 0
    shift = np.timedelta64(-offset_min, "m")

    def moved(values: pd.Series) -> pd.Series:
        return values.set_axis(values.index + shift)

    return replace(
        later,
        **{
            name: moved(getattr(later, name))
            for name in ("readings_mgdl", "basal_u_per_h", *AMOUNTS)
        },
        extended_boluses=tuple(
            replace(b, start=b.start + shift, end=b.end + shift) for b in later.extended_boluses
        ),
        censored=later.censored + shift,
        streams_mgdl=tuple(map(moved, later.streams_mgdl)),
        utc_offset_min=None
        if later.utc_offset_min is None
        else moved(later.utc_offset_min) + offset_min,
        rows=None if later.rows is None else later.rows + shift,
    )


def _join(earlier: Log, later: Log) -> Log:
    def union(ours: pd.Series, theirs: pd.Series) -> pd.Series:
        known = pd.MultiIndex.from_arrays([ours.index, ours.round(3)])
        return pd.concat(
            [ours, theirs[~pd.MultiIndex.from_arrays([theirs.index, theirs.round(3)]).isin(known)]]
        )

    basal, newer = earlier.basal_u_per_h, later.basal_u_per_h
    if len(known := newer.dropna()):  # Where both know the rate, the later export speaks.
        newer = newer[newer.index >= known.index.min()]
        basal = pd.concat(
            [basal[(basal.index < newer.index.min()) | (basal.index > newer.index.max())], newer]
        )
    offsets = [log.utc_offset_min for log in (earlier, later) if log.utc_offset_min is not None]
    readings = later.readings_mgdl[~later.readings_mgdl.index.isin(earlier.readings_mgdl.index)]
    return replace(
        earlier,
        format=earlier.format
        if later.format in earlier.format
        else f"{earlier.format}+{later.format}",
        readings_mgdl=pd.concat([earlier.readings_mgdl, readings]),
        basal_u_per_h=basal,
        **{name: union(getattr(earlier, name), getattr(later, name)) for name in AMOUNTS},
        extended_boluses=tuple(dict.fromkeys(earlier.extended_boluses + later.extended_boluses)),
        censored=earlier.censored.union(later.censored),
        utc_offset_min=pd.concat(offsets) if offsets else None,
        rows=None if earlier.rows is None or later.rows is None else earlier.rows.union(later.rows),
        pump_silence_min=pd.concat([earlier.pump_silence_min, later.pump_silence_min]),
        profile={
            name: pd.concat([log.profile[name] for log in (earlier, later) if name in log.profile])
            for name in earlier.profile | later.profile
        },
        app_forecasts=earlier.app_forecasts + later.app_forecasts,
        unit=later.unit or earlier.unit,
        streams_mgdl=earlier.streams_mgdl + later.streams_mgdl,
        warnings=earlier.warnings + later.warnings,
    )


def _named(logs: list[Filed], root: Path) -> list[Filed]:
    """Files with no telling name, as in ann/export.csv and bob/export.csv, take their folder's."""
    names = Counter(log.subject.casefold() for log in logs)
    named = []
    for log in logs:
        folder = (
            "/".join(log.file.parent.relative_to(root).parts) if root in log.file.parents else ""
        )
        subject = log.subject or folder or log.format
        if folder and log.subject == log.file.stem and names[subject.casefold()] > 1:
            subject = f"{folder}/{subject}"
        # Control characters would act on a terminal.
        named.append(replace(log, subject="".join(c if c.isprintable() else "?" for c in subject)))
    return named


def _pseudonym(log: Log) -> str:
    """From the first readings, so that it holds as the record grows, and hides no name to guess."""
    first = log.readings_mgdl.sort_index()[:PSEUDONYM_READINGS]
    content = seconds(first.index).tobytes() + first.round().to_numpy().tobytes()
    return f"person-{hashlib.sha256(content).hexdigest()[:8]}"
