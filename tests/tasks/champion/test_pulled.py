"""Results that came with a workspace, and that its MLflow has not seen."""

import shutil

from glucast.tasks.champion.pulled import log_pulled
from workspaces import MessageCollector


def test_results_that_dvc_cannot_check_give_a_warning_and_no_error(study):
    shutil.rmtree(study.mlflow_database.parent)
    shutil.rmtree(study.dvc)
    observer = MessageCollector()
    log_pulled(study, observer)
    (warning,) = observer.warnings
    assert warning.startswith("the latest results are not shown, as they cannot be checked")
