"""Stage: forecast from every origin of the test period, with the models as they were saved."""

from functools import partial

from glucast.models import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import backtest_test_days, forecast_all
from glucast.workspace.store import Person


def run(stage: Stage) -> None:
    forecast_all(stage, partial(_test, stage.params.horizons_min))


def _test(horizons_min: list[int], model: Forecaster, person: Person, use: str) -> Forecasts:
    return backtest_test_days(model, person, horizons_min, probe=use == "files")
