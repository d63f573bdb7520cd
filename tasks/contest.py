"""A challenger against the champion, on recent days that neither was fitted on."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models import Forecaster
from glucast.recording import DAY_MIN, Recording
from glucast.scoring.comparison import PairedErrors, rmse_gap
from glucast.scoring.intervals import LOW_MGDL
from glucast.tasks.bundle import Bundle, Card
from glucast.tasks.params import RetrainingSettings
from glucast.tasks.stage import Stage
from glucast.tasks.store import read_person, read_record, subjects_in
from glucast.tasks.workspace import Workspace
from glucast.windows import WARM_UP_MIN, readings_ahead

RIVALS = ("champion", "challenger", "persistence")
Absence = Literal["unknown to the champion", "unknown to the challenger", "no unseen reading"]


@dataclass(frozen=True, repr=False)
class Bout:
    """One person's errors. The arrays have an entry for each origin and horizon with a reading."""

    subject: str
    horizons_min: list[int]
    days: Ints
    actual_mgdl: Floats
    errors_mgdl: dict[str, Floats]
    """By rival."""

    def rmse_mgdl(self, rival: str) -> float:
        return _rms(self.errors_mgdl[rival])


@dataclass(frozen=True, repr=False)
class Verdict:
    promoted: bool
    reason: str
    figures: dict[str, float]
    people: pd.DataFrame


def hold_contest(stage: Stage, champion: Bundle, challenger: Bundle) -> Verdict:
    subjects = subjects_in(stage.workspace.windows)
    # Someone new to the champion may be one of its own people, under another name.
    departed = [time for name, time in champion.card.fitted_until.items() if name not in subjects]
    work = partial(
        _bout,
        stage.workspace,
        champion.folder,
        challenger.folder,
        max(departed, default=None),
        stage.params.horizons_min,
    )
    outcomes = stage.each(work, subjects)
    for subject in read_record(stage.workspace.ingest_report)["skipped"]:
        if subject in champion.card.files and not challenger.forecaster(subject):
            outcomes.append("unknown to the challenger")
    verdict = judge(outcomes, champion.card, stage.params.retraining)
    newcomers = len(set(subjects) - champion.card.files.keys())
    return replace(verdict, figures=verdict.figures | {"new_people": newcomers})


def judge(outcomes: list[Bout | Absence], champion: Card, rules: RetrainingSettings) -> Verdict:
    bouts = [outcome for outcome in outcomes if isinstance(outcome, Bout)]
    people = pd.DataFrame(
        {"subject": bout.subject, "targets": len(bout.days)}
        | {f"{rival}_rmse_mgdl": bout.rmse_mgdl(rival) for rival in RIVALS}
        for bout in bouts
    )
    figures = _figures(bouts) | _drift(bouts, champion) if bouts else {}
    if lost := outcomes.count("unknown to the challenger"):
        reason = f"the challenger has no forecast for {lost} of the champion's people"
        return Verdict(False, reason, figures, people)
    if bouts:
        return Verdict(*_weigh(figures, rules), figures, people)
    if "no unseen reading" in outcomes:
        return Verdict(False, "there is no reading that neither was fitted on", figures, people)
    return Verdict(True, "the champion can forecast for nobody in these data", figures, people)


def _weigh(figures: dict[str, float], rules: RetrainingSettings) -> tuple[bool, str]:
    def against(key: str) -> str:
        return f"{figures[f'challenger/{key}']:.2f} against {figures[f'champion/{key}']:.2f} mg/dL"

    overall = f"RMSE {against('rmse_mgdl')}"
    if figures["gain_pct"] <= rules.least_gain_pct:
        short = f"better by {rules.least_gain_pct:g}%" if rules.least_gain_pct else "better"
        return False, f"the challenger is not {short}: {overall}"
    if not figures["low_targets"]:
        return True, f"the challenger is better: {overall}. No reading was below {LOW_MGDL} mg/dL"
    lows = f"{overall}, and {against('low_rmse_mgdl')} below {LOW_MGDL}"
    if figures["challenger/low_rmse_mgdl"] > figures["champion/low_rmse_mgdl"]:
        return False, f"the challenger is worse on lows: {lows}"
    return True, f"the challenger is better, and no worse on lows: {lows}"


def _figures(bouts: list[Bout]) -> dict[str, float]:
    """Each person counts alike. Lows are few, so there each reading does."""
    low = np.concatenate([bout.actual_mgdl for bout in bouts]) < LOW_MGDL
    figures = {"people": len(bouts), "targets": len(low), "low_targets": float(low.sum())}
    for rival in RIVALS:
        figures[f"{rival}/rmse_mgdl"] = float(np.mean([bout.rmse_mgdl(rival) for bout in bouts]))
        if low.any():
            errors = np.concatenate([bout.errors_mgdl[rival] for bout in bouts])
            figures[f"{rival}/low_rmse_mgdl"] = _rms(errors[low])
    pairs = [
        PairedErrors(bout.days, bout.errors_mgdl["champion"], bout.errors_mgdl["challenger"])
        for bout in bouts
    ]
    gain, least, most = rmse_gap(pairs)
    return figures | {
        "gain_pct": 100 * gain / (figures["champion/rmse_mgdl"] or 1),
        "gain_low_mgdl": least,
        "gain_high_mgdl": most,
    }


def _drift(bouts: list[Bout], champion: Card) -> dict[str, float]:
    """How errors have grown since the champion's own test days. Persistence tells harder days."""
    known = [bout for bout in bouts if bout.subject in champion.test_rmse_mgdl]
    if not known:
        return {}
    then = np.mean([champion.first_rmse_mgdl(b.subject, b.horizons_min) for b in known], axis=0)
    figures: dict[str, float] = {}
    for rival, before in zip(("champion", "persistence"), then, strict=True):
        now = float(np.mean([bout.rmse_mgdl(rival) for bout in known]))
        figures |= {
            f"drift/{rival}_then_mgdl": before,
            f"drift/{rival}_now_mgdl": now,
            f"drift/{rival}_pct": 100 * (now - before) / (before or 1),
        }
    return figures


def _bout(
    workspace: Workspace,
    champion_folder: Path,
    challenger_folder: Path,
    latest_departed: str | None,
    horizons_min: list[int],
    subject: str,
) -> Bout | Absence:
    person, champion = read_person(workspace, subject), _opened(champion_folder)
    recording, start = person.recording, person.split.test_start
    if until := champion.card.fitted_until.get(subject, latest_departed):
        seen = np.flatnonzero(recording.local_times <= np.datetime64(until))
        start = max(start, seen.max(initial=-1) + 1)
    origins = np.arange(start + recording.slots(WARM_UP_MIN), len(recording))

    defender = champion.forecaster(subject)
    reach = defender.calibration.horizons_min.tolist() if defender else []
    horizons = [horizon for horizon in horizons_min if horizon in reach]
    actual = np.empty(0)
    if horizons:
        actual = readings_ahead(recording, origins, np.array(horizons) // recording.step_min)
        if not np.isfinite(actual).any():
            return "no unseen reading"
    predicted = {"persistence": recording.last_reading_mgdl[origins, None]}
    if (own := _forecast(defender, recording, origins, horizons)) is None:
        return "unknown to the champion"
    predicted["champion"] = own
    attacker = _opened(challenger_folder).forecaster(subject)
    if (own := _forecast(attacker, recording, origins, horizons)) is None:
        return "unknown to the challenger"
    predicted["challenger"] = own

    scored = np.isfinite(actual)
    days = np.nonzero(scored)[0] // recording.slots(DAY_MIN)
    errors = {rival: (own - actual)[scored] for rival, own in predicted.items()}
    return Bout(subject, horizons, days, actual[scored], errors)


@lru_cache(maxsize=2)
def _opened(folder: Path) -> Bundle:
    """A worker opens each once, rather than for each person. Its name stands for its content."""
    return Bundle(folder)


def _forecast(
    model: Forecaster | None, recording: Recording, origins: Ints, horizons_min: list[int]
) -> Floats | None:
    try:
        return model.forecast(recording, origins, horizons_min) if model else None
    except (FitError, InputError):  # It diverged, or was fitted for other steps or horizons.
        return None


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))
