"""What a finished run has left for forecasting and alarms."""

from dataclasses import dataclass
from functools import cached_property

from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError, NotTrainedError
from glucast.models import Forecaster, family, load
from glucast.tasks.champion.bundle import Bundle
from glucast.tasks.champion.ledger import champion, explaining_damage
from glucast.tasks.workspace import Workspace
from glucast.tasks.workspace.params import load_group
from glucast.tasks.workspace.policies import lacking
from glucast.tasks.workspace.store import read_record


@dataclass(frozen=True)
class StoredModels:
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
            raise lacking(self.workspace, "trained model")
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

    def _model(self, subject: str, name: str) -> Forecaster:
        folder = self.workspace.family(name).models
        if not (folder / "index.json").exists():
            raise lacking(self.workspace, f"{name} model")
        files = read_record(folder / "index.json")["files"]
        file = next(iter(files.values()), None) if family(name).pooled else files.get(subject)
        try:
            model = load(folder / file) if file else None
        except InputError as error:
            raise InputError(f"{error}. `glucast run` makes it again") from error
        if model is None or not model.knows(subject):
            raise NotTrainedError(
                f"{name} is a personal model here, and was not fitted on {subject!r}. Run the "
                "pipeline on their data, or use a pooled family: gbm, neural or ensemble"
                if files
                else f"{name} could not be trained in {self.workspace.root}. See failures.json"
            )
        return model
