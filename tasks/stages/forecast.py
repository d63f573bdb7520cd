"""Stage: forecast from every origin of the test period, with the models as they were saved."""

from functools import partial

from glucast.models import Forecaster
from glucast.models.interface.forecasts import Forecasts
from glucast.tasks.execution.stage import Stage
from glucast.tasks.families.testing import backtest_test_days, forecast_all
from glucast.workspace.store import Person


def run(stage: Stage) -> None:
    """Write the family's test forecasts for each person."""
    forecast_all(stage, partial(_backtest, stage.params.horizons_min))


def _backtest(
    horizons_min: list[int], model: Forecaster, person: Person, section: str
) -> Forecasts:
    """Backtest a model, and probe its responses unless the person was held out of it."""
    return backtest_test_days(model, person, horizons_min, probe=section != "held_out")
