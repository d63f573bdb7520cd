"""Stage: choose the recipe's settings, on people whom its trials are not trained on."""

import shutil
from functools import partial

import numpy as np

from glucast.files import replacing
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.cohort.studies import HORIZONS_MIN, Studies
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.journal import Journal
from glucast.tasks.tuning.study import Study, search
from glucast.tasks.workspace.store import person_file, write_record

NAME = "pretrain_search"


def run(stage: Stage) -> None:
    workspace, params, settings = stage.workspace, stage.params, stage.params.pretraining
    studies = Studies.of(workspace, settings)
    inputs = [workspace.params, *(person_file(workspace.recordings, s) for s in studies.subjects)]
    journal = Journal.of(workspace, params, NAME, studies.held_out, inputs)

    def attempt(model: Forecaster) -> list[Forecasts]:
        model.fit(studies.training, params.seed)
        return [
            backtest_person(model, own, np.flatnonzero(own.measured), HORIZONS_MIN)
            for own in studies.held_out
        ]

    def study(_: None) -> Study:
        remembering = partial(journal.recalled, attempt)
        return search(remembering, settings.base_model, settings.fixed, params, settings.trials)

    with replacing(workspace.family("pretrained").search) as folder:
        folder.mkdir()
        (found,) = stage.each(study, [None])  # So that it has one thread, as every fit does.
        write_record(folder / "studies.json", studies=[found.save(folder, studies.subjects)])
    shutil.rmtree(workspace.trials / NAME, ignore_errors=True)
