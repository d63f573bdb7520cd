"""Reading the results of a family's finished searches."""

from collections.abc import Iterable
from statistics import median
from typing import Any

import pandas as pd

from glucast.workspace import Workspace
from glucast.workspace.versioned_files import read_versioned_json


def read_studies(workspace: Workspace, family: str) -> list[dict[str, Any]]:
    """Return a family's studies, each with its `subjects`, its `trials` and its `best` trial."""
    return read_versioned_json(workspace.family(family).search / "studies.json")["studies"]


def read_trials(workspace: Workspace, family: str) -> pd.DataFrame:
    """Return a table with a row for each trial, and a column for each of the family's settings."""
    rows = []
    for study in read_studies(workspace, family):
        subject = study["subjects"][0] if len(study["subjects"]) == 1 else "(pooled)"
        best_number = study["trials"].index(study["best"]) if study["best"] else None
        for number, trial in enumerate(study["trials"]):
            rows.append(
                {
                    "subject": subject,
                    "trial": number,
                    "state": "failed" if trial["failure"] else "complete",
                    "chosen": number == best_number,
                    "validation_rmse_mgdl": trial["rmse_mgdl"],
                    **trial["settings"],
                    "failure": trial["failure"],
                }
            )
    return pd.DataFrame(rows)


def best_so_far(trials: pd.DataFrame) -> pd.Series:
    """Return the lowest validation error up to each trial, as a mean over the family's studies."""
    errors = trials.pivot(index="trial", columns="subject", values="validation_rmse_mgdl")
    lowest_errors = errors.astype(float).cummin().ffill()
    # A trial number is dropped unless every study has a result by then. Otherwise failing on the
    # people who are hard to forecast would improve the mean.
    return lowest_errors.mean(axis=1, skipna=False).dropna()


def chosen_settings(workspace: Workspace, family: str, keys: Iterable[str]) -> dict[str, float]:
    """Return the median of each setting over the studies' best trials, or nothing if all failed."""
    studies = read_studies(workspace, family)
    best_settings = [study["best"]["settings"] for study in studies if study["best"]]
    if not best_settings:
        return {}
    return {key: median(settings[key] for settings in best_settings) for key in keys}
