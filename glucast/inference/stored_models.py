"""Choosing the model and the alarm policy for a person: a workspace's, or the shipped ones."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from glucast.alarms.policy import Policy
from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError, NotTrainedError
from glucast.gaps import GapFiller, GapSettings
from glucast.inference.served_model import ServedModel
from glucast.models import Forecaster, family, family_names, load
from glucast.models.families.loop import NO_INSULIN_WARNING, Loop
from glucast.models.families.pretrained import Pretrained
from glucast.models.families.pretrained.overlap import Hashes, daily_hashes, matches_any_hash
from glucast.models.policies.risk import Risk
from glucast.observer import Observer
from glucast.read_options import ReadOptions
from glucast.recording import Recording
from glucast.simulator.names import are_simulated
from glucast.workspace import Workspace
from glucast.workspace.bundle import Bundle, model_file
from glucast.workspace.ledger import champion, explaining_damage
from glucast.workspace.params import declare_user_families, is_glucast_params, load_group
from glucast.workspace.params.schema import ForecastingSettings
from glucast.workspace.policies import (
    not_trained_error,
    open_night_model,
    open_policy,
    open_pretrained,
    open_pretrained_risk,
)
from glucast.workspace.store import person_file, read_gap_filler, read_people, subjects_in
from glucast.workspace.versioned_files import read_versioned_json

LEARNT_POLICIES = ("risk", "kalman")
UNFITTED_FAMILIES = (Pretrained.name, "persistence")
NO_POLICY = "none"


class TrainingRecord(NamedTuple):
    """Enough about a record that the workspace was trained on to recognise it again."""

    subject: str
    last_time: np.datetime64
    daily_hashes: Hashes


def policy_title(name: str) -> str:
    """Name an alarm policy in a sentence."""
    return "no predicted alarms" if name == NO_POLICY else f"the {name} policy"


@dataclass(frozen=True)
class StoredModels:
    """A workspace's models, policies and settings. The shipped ones stand in for any it lacks."""

    workspace: Workspace
    """The workspace need not exist."""
    observer: Observer = field(default_factory=Observer)

    @classmethod
    def at(cls, workdir: str | Path, observer: Observer) -> Self:
        """Open a user's folder, and tell them if it is missing or its params.yaml is ignored."""
        if not Path(workdir).is_dir():
            observer.warn(f"{workdir} is no folder, so the shipped model and defaults are used")
        workspace = Workspace(Path(workdir).resolve())
        if workspace.params.exists() and not is_glucast_params(workspace.params):
            observer.note(f"{workspace.params} has no setting of glucast's, so it is not used.")
        declare_user_families(workspace.params)
        return cls(workspace, observer)

    @cached_property
    def champion(self) -> Bundle | None:
        """The champion, unless there is none or the user's code in it has changed."""
        bundle = champion(self.workspace)
        if bundle is None:
            return None
        with explaining_damage():
            user_family_names = list(bundle.card.own_classes)
        if reason := bundle.why_unusable:
            self.observer.warn(f"the champion is passed over: {reason}. Use `glucast run`")
            return None
        for name in user_family_names:
            family(name)  # An error in the user's file must not be taken for a damaged champion.
        return bundle

    @cached_property
    def read_options(self) -> ReadOptions:
        """The workspace's `input` settings."""
        return load_group(self.workspace.params, "input", ReadOptions)

    @cached_property
    def alarm_settings(self) -> AlarmSettings:
        """The workspace's `alarms` settings."""
        return load_group(self.workspace.params, "alarms", AlarmSettings)

    @cached_property
    def pretrained(self) -> Forecaster:
        """The pre-trained forecaster."""
        return open_pretrained(self.workspace)

    @cached_property
    def pretrained_risk(self) -> Risk:
        """The pre-trained alarm policy."""
        return open_pretrained_risk(self.workspace)

    def model(self, subject: str, name: str | None = None) -> ServedModel:
        """Return the named family's latest model, or with no name, the best one for the person.

        The best is the champion, or else the model with the lowest validation error that knows the
        person. Someone whom none of them was fitted on gets the pre-trained model.
        """
        shipped = ServedModel(self.pretrained, Pretrained.name)
        if name == Pretrained.name and subject not in self._model_files(name):
            return shipped
        if name:
            return self._latest_model(subject, family(name).name)
        return self._champion_model(subject) or self._best_model(subject) or shipped

    def fits_now(self, subject: str, name: str | None) -> bool:
        """Tell whether the model is to be fitted on the record at hand, as `loop` can be."""
        return name == Loop.name and subject not in self._model_files(name)

    def model_for(self, past: Recording, name: str | None) -> ServedModel:
        """Return what `model` does, but fit `loop` on `past` if the workspace has not fitted it."""
        if self.fits_now(past.subject, name):
            model = ServedModel(Loop.fit_with_defaults(past), Loop.name)
        else:
            model = self.model(past.subject, name)
        if isinstance(model.forecaster, Loop) and not model.forecaster.knows_insulin(past.subject):
            self.observer.warn(f"{past.subject}: {NO_INSULIN_WARNING}")
        return model

    def policy(self, subject: str, name: str | None = None) -> tuple[str, Policy | None]:
        """Return the named alarm policy, or else the workspace's first, together with its name.

        The pre-trained `risk` stands in for a policy that was not fitted for this person.
        """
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
        """Return the model that gives this person's chance of a low in the night."""
        if self._has_policy_for(subject, "risk"):
            return open_night_model(self.workspace)
        return self.pretrained_risk

    def fitted_slots(self, recording: Recording) -> int:
        """Count the slots of a recording that the workspace was trained on, under any name."""
        last_times = [
            record.last_time
            for record in self._training_records
            if record.subject == recording.subject
            or matches_any_hash(recording, record.daily_hashes)
        ]
        return int(np.sum(recording.local_times <= max(last_times))) if last_times else 0

    @cached_property
    def _training_records(self) -> list[TrainingRecord]:
        records = []
        for person in read_people(self.workspace, subjects_in(self.workspace.windows)):
            recording = person.final.recording
            hashes = daily_hashes(recording).copy()  # A view would keep a larger array in memory.
            records.append(TrainingRecord(recording.subject, recording.local_times[-1], hashes))
        return records

    def _champion_model(self, subject: str) -> ServedModel | None:
        bundle = self.champion
        if bundle is None or not self._may_be_used_for(subject, fitted_on=bundle.card.files):
            return None
        with explaining_damage():
            forecaster, gap_filler = bundle.forecaster(subject), bundle.gap_filler(subject)
        if forecaster is None:
            return None
        return self._serve(forecaster, bundle.card.title, gap_filler or self._gap_filler(subject))

    def _best_model(self, subject: str) -> ServedModel | None:
        """Return the latest run's model with the lowest validation error that knows the person."""
        if not self.workspace.best.exists():
            return None
        rmse_by_family = read_versioned_json(self.workspace.best)["validation_rmse_mgdl"]
        for name in sorted(rmse_by_family, key=rmse_by_family.get):
            if name in family_names() and self._may_be_used_for(subject, self._model_files(name)):
                with suppress(NotTrainedError):
                    return self._latest_model(subject, name)
        return None

    def _latest_model(self, subject: str, name: str) -> ServedModel:
        folder, files = self.workspace.family(name).models, self._model_files(name)
        if not (folder / "index.json").exists():
            raise not_trained_error(self.workspace, f"{name} model")
        if not files:
            raise NotTrainedError(
                f"{name} could not be trained in {self.workspace.root}. See failures.json"
            )
        file = model_file(files, subject, family(name).pooled)
        try:
            forecaster = load(folder / file) if file else None
        except InputError as error:
            raise type(error)(f"{error}. `glucast run` makes it again") from error
        if forecaster is None or not forecaster.knows(subject):
            raise NotTrainedError(
                f"{name} is a personal model here, and was not fitted on {subject!r}. Run the "
                "pipeline on their data, or use a pooled family, such as pretrained"
            )
        return self._serve(forecaster, name, self._gap_filler(subject))

    def _serve(self, forecaster: Forecaster, title: str, filler: GapFiller | None) -> ServedModel:
        if forecaster.name == Pretrained.name:
            return ServedModel(forecaster, title, filler, for_longer_horizons=self.pretrained)
        return ServedModel(forecaster, title, filler)

    def _has_policy_for(self, subject: str, name: str) -> bool:
        if not self.workspace.policy(name, subject).exists():
            return False
        report = self.workspace.ingest_report
        people = read_versioned_json(report)["people"] if report.exists() else []
        return self._may_be_used_for(subject, fitted_on=people)

    def _may_be_used_for(self, subject: str, fitted_on: Collection[str]) -> bool:
        """Tell whether a model or policy that was fitted on these people may serve `subject`.

        It may serve someone who is not among them only if `forecasting.strangers` is `workspace`,
        and it was not fitted on simulated people alone.
        """
        if subject in fitted_on:
            return True
        settings = load_group(self.workspace.params, "forecasting", ForecastingSettings)
        return settings.strangers == "workspace" and not are_simulated(fitted_on)

    def _model_files(self, name: str) -> dict[str, str]:
        index = self.workspace.family(name).models / "index.json"
        return read_versioned_json(index)["files"] if index.exists() else {}

    def _gap_filler(self, subject: str) -> GapFiller | None:
        """Return the latest run's gap filler, if that run included this person."""
        folders = self.workspace.filled, self.workspace.windows
        if not all(person_file(folder, subject).exists() for folder in folders):
            return None
        settings = load_group(self.workspace.params, "gaps", GapSettings)
        return read_gap_filler(self.workspace, subject, settings)
