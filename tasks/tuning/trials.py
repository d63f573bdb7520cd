"""A family's finished searches, as a table."""

from collections.abc import Iterable
from statistics import median

import pandas as pd

from glucast.workspace import Workspace
from glucast.workspace.store import read_record


def read_trials(workspace: Workspace, family: str) -> pd.DataFrame:
    """A row a trial, with a column for each of the family's settings."""
    return pd.DataFrame(
        {
            "subject": study["subjects"][0] if len(study["subjects"]) == 1 else "(pooled)",
            "trial": number,
            "state": "failed" if trial["failure"] else "complete",
            "chosen": study["best"] is not None and number == study["trials"].index(study["best"]),
            "validation_rmse_mgdl": trial["rmse_mgdl"],
            **trial["settings"],
            "failure": trial["failure"],
        }
        for study in read_record(workspace.family(family).search / "studies.json")["studies"]
        for number, trial in enumerate(study["trials"])
    )


def best_so_far(trials: pd.DataFrame) -> pd.Series:
    """The least validation error by each trial, as a mean over the family's searches."""
    errors = trials.pivot(index="trial", columns="subject", values="validation_rmse_mgdl")
    # Over everyone or not at all: a family must not look better for failing on hard people.
    return errors.astype(float).cummin().ffill().mean(axis=1, skipna=False).dropna()


def chosen_settings(workspace: Workspace, family: str, keys: Iterable[str]) -> dict[str, float]:
    """What the search chose: over several people, the median. Nothing, if every trial failed."""
    studies = read_record(workspace.family(family).search / "studies.json")["studies"]
    chosen = [study["best"]["settings"] for study in studies if study["best"]]
    return {key: median(settings[key] for settings in chosen) for key in keys if chosen}
