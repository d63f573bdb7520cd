"""Stage: choose the recipe's settings, on people whom its trials are not trained on."""

import numpy as np

from glucast.files import replacing
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.cohort.studies import HORIZONS_MIN, Studies
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.storage import POOLED, StudyFile, searching
from glucast.tasks.tuning.study import Study, search
from glucast.workspace.store import write_record

NAME = "pretrained"


def run(stage: Stage) -> None:
    workspace, params, settings = stage.workspace, stage.params, stage.params.pretraining
    studies = Studies.of(workspace, settings)

    def attempt(model: Forecaster) -> list[Forecasts]:
        model.fit(studies.training, params.seed)
        return [
            backtest_person(model, own, np.flatnonzero(own.measured), HORIZONS_MIN)
            for own in studies.held_out
        ]

    def study(file: StudyFile) -> Study:
        model, stored = settings.base_model, file.study(POOLED)
        return search(attempt, model, settings.fixed, params, settings.trials, stored)

    with (
        searching(workspace, params, NAME) as file,
        replacing(workspace.family(NAME).search) as folder,
    ):
        folder.mkdir()
        (found,) = stage.each(study, [file])  # So that it has one thread, as every fit does.
        write_record(folder / "studies.json", studies=[found.save(folder, studies.subjects)])
