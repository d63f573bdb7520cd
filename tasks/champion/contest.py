"""A challenger against the champion, on recent days that neither was fitted on."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import compress
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd

from glucast.arrays import Floats, Ints
from glucast.errors import FitError, InputError
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.recording import Recording
from glucast.scoring.comparison import daily_sums, rmse_gap
from glucast.scoring.intervals import LOW_MGDL
from glucast.tasks.execution.stage import Stage
from glucast.windows import WARM_UP_MIN
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle, Card
from glucast.workspace.params import RetrainingSettings
from glucast.workspace.store import read_person, read_record, subjects_in

RIVALS = ("champion", "challenger", "persistence")
Absence = Literal["unknown to the champion", "unknown to the challenger", "no unseen reading"]


@dataclass(frozen=True, repr=False)
class Entry:
    """One person's part in a contest."""

    subject: str
    horizons_min: list[int]
    daily: Floats
    """`daily_sums` of the rivals."""
    lows: Floats
    """One such row, for the low readings."""

    @classmethod
    def of(cls, backtests: dict[str, Forecasts]) -> Self:
        """From each rival's backtest, with the same origins."""
        first = backtests["champion"]
        scored = np.isfinite(first.actual_mgdl)
        errors = np.array([backtests[rival].errors_mgdl[scored] for rival in RIVALS])
        low = first.actual_mgdl[scored] < LOW_MGDL
        return cls(
            first.subject,
            first.horizons_min.tolist(),
            daily_sums(first.days[np.nonzero(scored)[0]], *errors),
            np.array([low.sum(), *np.sum(errors[:, low] ** 2, axis=1)]),
        )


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
        _entry,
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


def judge(outcomes: list[Entry | Absence], champion: Card, rules: RetrainingSettings) -> Verdict:
    met = [outcome for outcome in outcomes if isinstance(outcome, Entry)]
    people = pd.DataFrame(
        {"subject": own.subject, "targets": int(own.daily[:, 0].sum())}
        | {f"{rival}_rmse_mgdl": rmse for rival, rmse in _rmse(own.daily.sum(axis=0)).items()}
        for own in met
    )
    figures = _figures(met, people) | _drift(met, people, champion) if met else {}
    if lost := outcomes.count("unknown to the challenger"):
        reason = f"the challenger has no forecast for {lost} of the champion's people"
        return Verdict(False, reason, figures, people)
    if met:
        return Verdict(*_weigh(figures, met[0].horizons_min, rules), figures, people)
    if "no unseen reading" in outcomes:
        return Verdict(False, "there is no reading that neither was fitted on", figures, people)
    return Verdict(True, "the champion can forecast for nobody in these data", figures, people)


def _weigh(
    figures: dict[str, float], horizons_min: list[int], rules: RetrainingSettings
) -> tuple[bool, str]:
    """A gain within the noise still wins, as the challenger has learnt from later days."""

    def against(key: str) -> str:
        return f"{figures[f'challenger/{key}']:.2f} against {figures[f'champion/{key}']:.2f} mg/dL"

    gain = figures["champion/rmse_mgdl"] - figures["challenger/rmse_mgdl"]
    least, most = figures["gain_low_mgdl"], figures["gain_high_mgdl"]
    *earlier, last = map(str, horizons_min)
    horizons = f"{', '.join(earlier)} and {last}" if earlier else last
    interval = (
        f"95% interval {least:z.2f} to {most:z.2f}" if least < most else "too few days to judge"
    )
    facts = f"RMSE at {horizons} min is {against('rmse_mgdl')}, a gain of {gain:z.2f} ({interval})"
    if figures["gain_pct"] <= rules.least_gain_pct:
        short = f"better by {rules.least_gain_pct:g}%" if rules.least_gain_pct else "better"
        return False, f"the challenger is not {short}. Its {facts}"
    lows = f"No reading was below {LOW_MGDL} mg/dL"
    if figures["low_targets"]:
        lows = f"On readings below {LOW_MGDL}, it is {against('low_rmse_mgdl')}"
        if figures["challenger/low_rmse_mgdl"] > figures["champion/low_rmse_mgdl"]:
            return False, f"the challenger is worse on lows. Its {facts}. {lows}"
    lead = "is better" if 0 < least < most else "is no worse, but its gain is within the noise"
    return True, f"the challenger {lead}. Its {facts}. {lows}"


def drift_sentence(figures: dict[str, float]) -> str | None:
    if (drift := figures.get("drift/champion_pct")) is None:
        return None
    then, now = (figures[f"drift/champion_{when}_mgdl"] for when in ("then", "now"))
    return (
        f"RMSE was {then:.2f} mg/dL when it was new, and is {now:.2f} now ({drift:+z.0f}%). "
        f"Persistence's changed by {figures['drift/persistence_pct']:+z.0f}%."
    )


def _figures(met: list[Entry], people: pd.DataFrame) -> dict[str, float]:
    """Each person counts alike. Lows are few, so there each reading does."""
    lows = np.sum([own.lows for own in met], axis=0)
    figures = {"people": len(met), "targets": people["targets"].sum(), "low_targets": lows[0]}
    for rival in RIVALS:
        figures[f"{rival}/rmse_mgdl"] = float(people[f"{rival}_rmse_mgdl"].mean())
        if lows[0]:
            figures[f"{rival}/low_rmse_mgdl"] = _rmse(lows)[rival]
    gain, least, most = rmse_gap([own.daily for own in met])
    return figures | {
        "gain_pct": 100 * gain / (figures["champion/rmse_mgdl"] or 1),
        "gain_low_mgdl": least,
        "gain_high_mgdl": most,
    }


def _drift(met: list[Entry], people: pd.DataFrame, champion: Card) -> dict[str, float]:
    """How errors have grown since the champion's own test days. Persistence tells harder days."""
    known = people["subject"].isin(list(champion.test_rmse_mgdl))
    if not known.any():
        return {}
    then = [champion.first_rmse_mgdl(own.subject, own.horizons_min) for own in compress(met, known)]
    figures: dict[str, float] = {}
    for rival, before in zip(("champion", "persistence"), np.mean(then, axis=0), strict=True):
        now = float(people.loc[known, f"{rival}_rmse_mgdl"].mean())
        figures |= {
            f"drift/{rival}_then_mgdl": before,
            f"drift/{rival}_now_mgdl": now,
            f"drift/{rival}_pct": 100 * (now - before) / (before or 1),
        }
    return figures


def _entry(
    workspace: Workspace,
    champion_folder: Path,
    challenger_folder: Path,
    latest_departed: str | None,
    horizons_min: list[int],
    subject: str,
) -> Entry | Absence:
    person, champion = read_person(workspace, subject), _opened(champion_folder)
    recording, start = person.recording, person.split.test_start
    if until := champion.card.fitted_until.get(subject, latest_departed):
        seen = np.flatnonzero(recording.local_times <= np.datetime64(until))
        start = max(start, seen.max(initial=-1) + 1)
    origins = np.arange(start + recording.slots(WARM_UP_MIN), len(recording))

    defender = champion.forecaster(subject)
    reach = defender.calibration.horizons_min.tolist() if defender else []
    horizons = [horizon for horizon in horizons_min if horizon in reach]
    if horizons and not recording.measured[origins[recording.slots(min(horizons)) :]].any():
        return "no unseen reading"
    if (old := _backtest(defender, recording, origins, horizons)) is None:
        return "unknown to the champion"
    attacker = _opened(challenger_folder).forecaster(subject)
    if (new := _backtest(attacker, recording, origins, horizons)) is None:
        return "unknown to the challenger"
    return Entry.of({"champion": old, "challenger": new, "persistence": old.persistence})


@lru_cache(maxsize=2)
def _opened(folder: Path) -> Bundle:
    """A worker opens each once, rather than for each person. Its name stands for its content."""
    return Bundle(folder)


def _backtest(
    model: Forecaster | None, recording: Recording, origins: Ints, horizons_min: list[int]
) -> Forecasts | None:
    try:
        return backtest_person(model, recording, origins, horizons_min) if model else None
    except (FitError, InputError):  # It diverged, or was fitted for other steps or horizons.
        return None


def _rmse(sums: Floats) -> dict[str, float]:
    return dict(zip(RIVALS, np.sqrt(sums[1:] / sums[0]).tolist(), strict=True))
