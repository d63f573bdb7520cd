"""Stage: search for the best pre-training settings, scoring each trial on the held-out people."""

import numpy as np

from glucast.files import atomic_write
from glucast.models import Forecaster
from glucast.models.backtest import backtest_person
from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.cohort.studies import HORIZONS_MIN, PretrainingCohort
from glucast.tasks.execution.stage import Stage
from glucast.tasks.tuning.storage import POOLED, StudyFile, open_study_file
from glucast.tasks.tuning.study import Study, search
from glucast.workspace.versioned_files import write_versioned_json

FAMILY_NAME = "pretrained"


def run(stage: Stage) -> None:
    """Write the trials, and the best one's forecasts for the held-out people."""
    workspace, params, settings = stage.workspace, stage.params, stage.params.pretraining
    cohort = PretrainingCohort.of(workspace, settings)

    def fit_and_backtest(model: Forecaster) -> list[Forecasts]:
        model.fit(cohort.training, params.seed)
        return [
            backtest_person(model, person, np.flatnonzero(person.measured), HORIZONS_MIN)
            for person in cohort.held_out
        ]

    def run_search(study_file: StudyFile) -> Study:
        stored_study = study_file.study(POOLED)
        return search(
            fit_and_backtest,
            settings.base_model,
            settings.fixed,
            params,
            settings.trials,
            stored_study,
        )

    with (
        open_study_file(workspace, params, FAMILY_NAME) as study_file,
        atomic_write(workspace.family(FAMILY_NAME).search) as folder,
    ):
        folder.mkdir()
        # `each` limits the search to one thread, so that it is repeatable.
        (study,) = stage.each(run_search, [study_file])
        write_versioned_json(folder / "studies.json", studies=[study.save(folder, cohort.subjects)])
