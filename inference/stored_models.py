"""Which model speaks for a person: one of the workspace's, or the pre-trained one."""

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError, NotTrainedError
from glucast.models import Forecaster, family, load
from glucast.models.families.pretrained import Pretrained
from glucast.models.policies.pretrained import PretrainedPolicy
from glucast.tasks.champion.ledger import champion, explaining_damage
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import ForecastingSettings, load_group, load_horizons_min
from glucast.tasks.workspace.policies import lacking, open_policy, open_pretrained
from glucast.tasks.workspace.store import read_record

LEARNT_POLICIES = ("risk", "kalman")


def is_simulated(subject: str) -> bool:
    """By our simulator's names, and simglucose's."""
    return bool(re.match(r"sim-|(adult|adolescent|child)#\d", subject))


@dataclass(frozen=True)
class StoredModels:
    workspace: Workspace
    """It need not exist."""

    @cached_property
    def alarm_settings(self) -> AlarmSettings:
        return load_group(self.workspace.params, "alarms", AlarmSettings)

    @cached_property
    def pretrained(self) -> Forecaster:
        return open_pretrained(self.workspace)

    def forecaster(self, subject: str, name: str | None = None) -> Forecaster:
        """The named family's latest model, or else the champion, or else the next best here.

        Someone whom none of them was fitted on gets the pre-trained model.
        """
        if name == Pretrained.name and subject not in self._files(name):
            return self.pretrained
        if name:
            return self._latest(subject, family(name).name)
        return next(self._candidates(subject), None) or self.pretrained

    def horizons_min(self, model: Forecaster) -> list[int]:
        """All that it has intervals for. The pre-trained one keeps to a trained workspace's."""
        own = model.calibration.horizons_min.tolist()
        if model is self.pretrained and self.workspace.best.exists():
            return [h for h in load_horizons_min(self.workspace.params) if h <= max(own)] or own
        return own

    def policy(self, subject: str, name: str | None = None) -> tuple[str, Policy]:
        """The named policy, or the workspace's first if it may speak for the person."""
        if name is None:
            name = next(iter(self.alarm_settings.policies), "trend")
            if name in LEARNT_POLICIES and not self._has_policy_for(subject, name):
                name = Pretrained.name
        if name == Pretrained.name:
            return name, PretrainedPolicy(self.pretrained)
        return name, open_policy(self.workspace, subject, name)

    def _candidates(self, subject: str) -> Iterator[Forecaster]:
        if (bundle := champion(self.workspace)) is not None:
            with explaining_damage():
                speaks = self._may_speak(bundle.card.files, subject)
                model = bundle.forecaster(subject) if speaks else None
            if model:
                yield model
        if self.workspace.best.exists():
            errors = read_record(self.workspace.best)["validation_rmse_mgdl"]
            for name in sorted(errors, key=errors.get):
                if self._may_speak(self._files(name), subject):
                    with suppress(NotTrainedError):
                        yield self._latest(subject, name)

    def _has_policy_for(self, subject: str, name: str) -> bool:
        report = self.workspace.ingest_report
        people = read_record(report)["people"] if report.exists() else []
        return self.workspace.policy(name, subject).exists() and self._may_speak(people, subject)

    def _may_speak(self, fitted_on: Collection[str], subject: str) -> bool:
        """For a stranger, only if the settings prefer it and it learnt from real people."""
        if subject in fitted_on:
            return True
        settings = load_group(self.workspace.params, "forecasting", ForecastingSettings)
        return settings.strangers == "workspace" and not all(map(is_simulated, fitted_on))

    def _files(self, name: str) -> dict[str, str]:
        index = self.workspace.family(name).models / "index.json"
        return read_record(index)["files"] if index.exists() else {}

    def _latest(self, subject: str, name: str) -> Forecaster:
        folder, files = self.workspace.family(name).models, self._files(name)
        if not (folder / "index.json").exists():
            raise lacking(self.workspace, f"{name} model")
        file = next(iter(files.values()), None) if family(name).pooled else files.get(subject)
        try:
            model = load(folder / file) if file else None
        except InputError as error:
            raise InputError(f"{error}. `glucast run` makes it again") from error
        if model is None or not model.knows(subject):
            raise NotTrainedError(
                f"{name} is a personal model here, and was not fitted on {subject!r}. Run the "
                "pipeline on their data, or use a pooled family, such as pretrained"
                if files
                else f"{name} could not be trained in {self.workspace.root}. See failures.json"
            )
        return model
