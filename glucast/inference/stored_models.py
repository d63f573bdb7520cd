"""Which model speaks for a person: one of the workspace's, or the pre-trained one."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError, NotTrainedError
from glucast.gaps import GapFiller, GapSettings
from glucast.inference.served_model import ServedModel
from glucast.models import Forecaster, family, family_names, load
from glucast.models.families.loop import WITHOUT_INSULIN, Loop
from glucast.models.families.pretrained import Pretrained
from glucast.models.families.pretrained.overlap import Hashes, daily_hashes, holds_any
from glucast.models.policies.risk import Risk
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.recording import Recording
from glucast.simulator.names import are_simulated
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle
from glucast.workspace.ledger import champion, explaining_damage
from glucast.workspace.params import (
    ForecastingSettings,
    declare_user_families,
    is_glucasts,
    load_group,
)
from glucast.workspace.policies import (
    lacking,
    open_night_model,
    open_policy,
    open_pretrained,
    open_pretrained_risk,
)
from glucast.workspace.store import (
    person_file,
    read_gap_filler,
    read_people,
    read_record,
    subjects_in,
)

LEARNT_POLICIES = ("risk", "kalman")
UNFITTED_FAMILIES = (Pretrained.name, "persistence")
NO_POLICY = "none"


def policy_title(name: str) -> str:
    return "no predicted alarms" if name == NO_POLICY else f"the {name} policy"


@dataclass(frozen=True)
class StoredModels:
    workspace: Workspace
    """It need not exist."""
    observer: Observer = field(default_factory=Observer)

    @classmethod
    def at(cls, workdir: str | Path, observer: Observer) -> Self:
        if not Path(workdir).is_dir():
            observer.warn(f"{workdir} is no folder, so the shipped model and defaults are used")
        workspace = Workspace(Path(workdir).resolve())
        if workspace.params.exists() and not is_glucasts(workspace.params):
            observer.note(f"{workspace.params} has no setting of glucast's, so it is not used.")
        declare_user_families(workspace.params)
        return cls(workspace, observer)

    @cached_property
    def champion(self) -> Bundle | None:
        bundle = champion(self.workspace)
        with explaining_damage():
            uses_own_code = bundle and bundle.card.own_classes
        if bundle and uses_own_code and (reason := bundle.why_unusable):
            self.observer.warn(f"the champion is passed over: {reason}. Use `glucast run`")
            return None
        return bundle

    @cached_property
    def read_options(self) -> ReadOptions:
        return load_group(self.workspace.params, "input", ReadOptions)

    @cached_property
    def alarm_settings(self) -> AlarmSettings:
        return load_group(self.workspace.params, "alarms", AlarmSettings)

    @cached_property
    def pretrained(self) -> Forecaster:
        return open_pretrained(self.workspace)

    @cached_property
    def pretrained_risk(self) -> Risk:
        return open_pretrained_risk(self.workspace)

    def model(self, subject: str, name: str | None = None) -> ServedModel:
        """The named family's latest model, or else the champion, or else the next best here.

        Someone whom none of them was fitted on gets the pre-trained model.
        """
        shipped = ServedModel(self.pretrained, Pretrained.name)
        if name == Pretrained.name and subject not in self._files(name):
            return shipped
        if name:
            return self._latest(subject, family(name).name)
        return next(self._candidates(subject), shipped)

    def needs_a_past(self, subject: str, name: str | None) -> bool:
        """`loop` can be set up from the record itself, where no workspace has done so."""
        return name == Loop.name and subject not in self._files(name)

    def model_after(self, past: Recording, name: str | None) -> ServedModel:
        if self.needs_a_past(past.subject, name):
            model = ServedModel(Loop.ready_for(past), Loop.name)
        else:
            model = self.model(past.subject, name)
        if isinstance(loop := model.forecaster, Loop) and not loop.knows_insulin(past.subject):
            self.observer.warn(f"{past.subject}: {WITHOUT_INSULIN}")
        return model

    def policy(self, subject: str, name: str | None = None) -> tuple[str, Policy | None]:
        """The named policy, or the workspace's first. Failing that, the pre-trained `risk`."""
        if name is None:
            if not self.alarm_settings.policies:
                return NO_POLICY, None
            name = self.alarm_settings.policies[0]
            if name in LEARNT_POLICIES and not self._has_policy_for(subject, name):
                return "risk", self.pretrained_risk
        if name == "risk" and not self.workspace.policy(name).exists():
            return name, self.pretrained_risk
        return name, open_policy(self.workspace, subject, name)

    def night_model(self, subject: str) -> Risk:
        is_known = self._has_policy_for(subject, "risk")
        return open_night_model(self.workspace) if is_known else self.pretrained_risk

    def fitted_slots(self, recording: Recording) -> int:
        """How much of a record the workspace was trained on, under its name or any other."""
        ends = [
            end
            for subject, end, hashes in self._fitted_records
            if subject == recording.subject or holds_any(recording, hashes)
        ]
        return int(np.sum(recording.local_times <= max(ends))) if ends else 0

    @cached_property
    def _fitted_records(self) -> list[tuple[str, np.datetime64, Hashes]]:
        people = read_people(self.workspace, subjects_in(self.workspace.windows))
        records = (person.final.recording for person in people)
        return [(own.subject, own.local_times[-1], daily_hashes(own).copy()) for own in records]

    def _candidates(self, subject: str) -> Iterator[ServedModel]:
        if (bundle := self.champion) is not None:
            with explaining_damage():
                speaks = self._may_speak(bundle.card.files, subject)
                model = bundle.forecaster(subject) if speaks else None
                gap_filler = bundle.gap_filler(subject)
            if model:
                yield self._served(
                    model, bundle.card.title, gap_filler or self._gap_filler(subject)
                )
        if self.workspace.best.exists():
            errors = read_record(self.workspace.best)["validation_rmse_mgdl"]
            for name in sorted(errors, key=errors.get):
                if name in family_names() and self._may_speak(self._files(name), subject):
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
        return settings.strangers == "workspace" and not are_simulated(fitted_on)

    def _files(self, name: str) -> dict[str, str]:
        index = self.workspace.family(name).models / "index.json"
        return read_record(index)["files"] if index.exists() else {}

    def _gap_filler(self, subject: str) -> GapFiller | None:
        """The latest run's."""
        folders = self.workspace.filled, self.workspace.windows
        if not all(person_file(folder, subject).exists() for folder in folders):
            return None
        settings = load_group(self.workspace.params, "gaps", GapSettings)
        return read_gap_filler(self.workspace, subject, settings)

    def _served(self, model: Forecaster, title: str, gap_filler: GapFiller | None) -> ServedModel:
        further = self.pretrained if model.name == Pretrained.name else None
        return ServedModel(model, title, gap_filler, further)

    def _latest(self, subject: str, name: str) -> ServedModel:
        folder, files = self.workspace.family(name).models, self._files(name)
        if not (folder / "index.json").exists():
            raise lacking(self.workspace, f"{name} model")
        file = next(iter(files.values()), None) if family(name).pooled else files.get(subject)
        try:
            model = load(folder / file) if file else None
        except InputError as error:
            raise type(error)(f"{error}. `glucast run` makes it again") from error
        if model is None or not model.knows(subject):
            raise NotTrainedError(
                f"{name} is a personal model here, and was not fitted on {subject!r}. Run the "
                "pipeline on their data, or use a pooled family, such as pretrained"
                if files
                else f"{name} could not be trained in {self.workspace.root}. See failures.json"
            )
        return self._served(model, name, self._gap_filler(subject))
