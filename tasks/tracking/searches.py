"""A search, in MLflow."""

import pandas as pd

from glucast.tasks.tracking.tracker import Tracker
from glucast.tasks.tuning.trials import best_so_far


def log_search(tracker: Tracker, run_id: str, trials: pd.DataFrame) -> None:
    """Every trial as a row of a table, and the searches' progress as a curve."""
    tracker.log_table(run_id, trials, "trials.csv")
    for step, value in best_so_far(trials).items():
        tracker.log(run_id, {}, {"validation_rmse_mgdl": value}, step)
    tracker.log(run_id, {}, {"trials": len(trials), "failed_trials": trials["failure"].count()})
