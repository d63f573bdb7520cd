"""What a finished run has left for forecasting and alarms. Opening it starts no pipeline tool."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar, get_args

from glucast.alarms.policy import Policy, Threshold, Trend
from glucast.alarms.settings import AlarmSettings, PolicyName
from glucast.errors import InputError
from glucast.models import Forecaster, family, load
from glucast.tasks.bundle import Bundle
from glucast.tasks.champion import champion, explaining_damage
from glucast.tasks.params import load_group
from glucast.tasks.store import read_record
from glucast.tasks.workspace import Workspace

Opened = TypeVar("Opened")


class NotTrainedError(InputError):
    """The workspace has no such model or policy, at least for this person."""


@dataclass(frozen=True)
class Trained:
    workspace: Workspace

    @cached_property
    def alarm_settings(self) -> AlarmSettings:
        return load_group(self.workspace.params, "alarms", AlarmSettings)

    @cached_property
    def _champion(self) -> Bundle | None:
        return champion(self.workspace)

    def forecaster(self, subject: str, name: str | None = None) -> Forecaster:
        """The named family's latest model, or else the champion.

        For someone whom the champion does not know, it is the best on validation days that does.
        """
        if name:
            return self._model(subject, family(name).name)
        if self._champion:
            with explaining_damage():
                if model := self._champion.forecaster(subject):
                    return model
        if not self.workspace.best.exists():
            raise self._lacks("trained model")
        errors = read_record(self.workspace.best)["validation_rmse_mgdl"]
        for candidate in sorted(errors, key=errors.get):
            try:
                return self._model(subject, candidate)
            except NotTrainedError:
                continue
        raise NotTrainedError(
            f"every model in {self.workspace.root} is personal, and none was fitted on "
            f"{subject!r}. Run the pipeline on their data, or with gbm or neural in families"
        )

    def policy(self, subject: str, name: str) -> Policy:
        if name not in get_args(PolicyName):
            raise InputError(f"unknown policy {name!r}; allowed: {', '.join(get_args(PolicyName))}")
        if name in ("threshold", "trend"):
            return Threshold() if name == "threshold" else Trend()
        path = self.workspace.policy(name, subject)
        if not path.exists():
            raise self._lacks(f"{name} policy for {subject!r}")
        if name == "risk":
            from glucast.models.policies.risk import Risk

            return _opened(Risk.load, path)
        from glucast.models.policies.kalman import KalmanPolicy

        return _opened(KalmanPolicy.load, path)

    def _model(self, subject: str, name: str) -> Forecaster:
        folder: Path = self.workspace.family(name).models
        if not (folder / "index.json").exists():
            raise self._lacks(f"{name} model")
        files = read_record(folder / "index.json")["files"]
        file = next(iter(files.values()), None) if family(name).pooled else files.get(subject)
        if file is None or not (model := _opened(load, folder / file)).knows(subject):
            raise NotTrainedError(
                f"{name} is a personal model here, and was not fitted on {subject!r}. Run the "
                "pipeline on their data, or use a pooled family: gbm, neural or ensemble"
                if files
                else f"{name} could not be trained in {self.workspace.root}. See failures.json"
            )
        return model

    def _lacks(self, thing: str) -> NotTrainedError:
        return NotTrainedError(
            f"{self.workspace.root} has no {thing}. Use `glucast run` first, or name a workspace "
            "with --workdir"
        )


def _opened(opener: Callable[[Path], Opened], path: Path) -> Opened:
    try:
        return opener(path)
    except InputError as error:
        raise InputError(f"{error}. `glucast run` makes it again") from error
