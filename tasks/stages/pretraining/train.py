"""Stage: train the best recipe on everyone, and write the weights.

The intervals come from the search's forecasts for people held out.
"""

import numpy as np

from glucast.errors import FitError
from glucast.files import file_stem
from glucast.models.families.pretrained import Pretrained
from glucast.models.interface.forecasts import Forecasts
from glucast.models.interface.intervals import Calibration
from glucast.models.interface.storage import as_state
from glucast.models.pretraining import Recipe
from glucast.recording import DAY_MIN
from glucast.results.metrics import BASELINE
from glucast.tasks.cohort.studies import Studies
from glucast.tasks.execution.stage import Stage
from glucast.workspace.store import read_record, write_record


def run(stage: Stage) -> None:
    stage.each(_train, [stage])


def _train(stage: Stage) -> None:
    workspace, folder = stage.workspace, stage.workspace.family("pretrained").search
    studies = Studies.of(workspace, stage.params.pretraining)
    (study,) = read_record(folder / "studies.json")["studies"]
    if study["best"] is None:
        raise FitError(f"every search trial failed: {study['trials'][0]['failure']}")
    unseen = [
        Forecasts(own, **np.load(folder / f"{file_stem(own.subject)}.npz"))
        for own in studies.held_out
    ]
    state = Recipe(**study["best"]["settings"]).fit(studies.everyone, stage.params.seed).state
    # A backtest has no days to calibrate its baseline on, so that is shipped too.
    state |= as_state(BASELINE, Calibration.of([own.persistence for own in unseen]))
    model = Pretrained().with_state(state)
    model.with_calibration(Calibration.of(unseen)).save(workspace.pretrained)
    write_record(
        workspace.metrics,
        people=len(studies.everyone),
        held_out_people=len(unseen),
        days=round(sum(own.measured.sum() * own.step_min / DAY_MIN for own in studies.everyone)),
        held_out=_errors(unseen),
    )


def _errors(unseen: list[Forecasts]) -> dict[str, dict[str, float]]:
    """Means over people."""
    ours, held = (
        np.nanmean([np.sqrt(np.nanmean(own.errors_mgdl**2, axis=0)) for own in people], axis=0)
        for people in (unseen, [own.persistence for own in unseen])
    )
    return {
        f"h{horizon}": {"rmse_mgdl": rmse, "rmse_ratio": rmse / baseline}
        for horizon, rmse, baseline in zip(unseen[0].horizons_min, ours, held, strict=True)
    }
