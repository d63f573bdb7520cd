"""Stage: forecast from every origin of the test period, with the models as they were saved."""

from glucast.tasks.families.testing import forecast_all as run

__all__ = ["run"]
