"""The saved views in MLflow: which runs, columns and charts its pages open with."""

from glucast.results.metrics import HEADLINE_HORIZONS
from glucast.tasks.tracking.mlflow_internals import (
    has_view,
    save_view,
    view_charts,
    view_order,
    view_route,
    view_state,
)
from glucast.tasks.tracking.tracker import Tracker

KEY_GROUP = "Key"
"""The prefix of a run's main metrics. MLflow groups charts by prefix, and puts capitals first."""
RANKING_METRIC = "mean_rmse_ratio"
"""The figure that every leaderboard is ranked by."""
TRIAL_ERROR_METRIC = "validation_rmse_mgdl"
TRIAL_GAIN_METRIC = "gain_pct"
CHOSEN_TAG = "chosen"
KIND_COLUMN = "tags.`glucast.kind`"


def save_run_views(tracker: Tracker, horizons: list[str]) -> None:
    """Save the views `runs`, `families` and `decisions`, with errors at horizons such as `h30`."""
    client, experiment = tracker.client, tracker.experiment
    # Each column has its width in pixels.
    error_columns = {f"metrics.`{KEY_GROUP}/rmse_{horizon}`": 130 for horizon in horizons}
    data_column = {"attributes.`Dataset`": 230}

    runs = view_state(
        f"{KIND_COLUMN} != 'model' AND {KIND_COLUMN} != 'decision'",
        {"params.`best`": 110, **error_columns, "tags.`changed`": 300, "tags.`note`": 200}
        | data_column,
    )
    save_view(client, experiment, "runs", runs)

    ranking = f"metrics.`{RANKING_METRIC}`"
    families = view_state(f"{KIND_COLUMN} = 'family'", {ranking: 170} | error_columns | data_column)
    families |= view_order(ranking, ascending=True)
    save_view(client, experiment, "families", families, title="families, by mean RMSE ratio")

    decisions = view_state(f"{KIND_COLUMN} = 'decision'", {"attributes.`Description`": 900})
    save_view(client, experiment, "decisions", decisions)


def ensure_run_views(tracker: Tracker) -> None:
    """Save the views of runs if the experiment lacks them, as it does until a run has finished."""
    if not has_view(tracker.client, tracker.experiment, "runs"):
        save_run_views(tracker, list(HEADLINE_HORIZONS))


def runs_view_route(tracker: Tracker) -> str:
    """Return the URL of the view `runs`, relative to the server's address."""
    return view_route(tracker.experiment, "runs")


def save_trials_view(tracker: Tracker, family: str, parent_id: str, settings: list[str]) -> None:
    """Save a view of one run's trials of a family, with charts of their gain by each setting."""
    gain_column = f"metrics.`{TRIAL_GAIN_METRIC}`"
    columns = {
        "params.`subject`": 130,
        f"tags.`{CHOSEN_TAG}`": 100,
        f"metrics.`{TRIAL_ERROR_METRIC}`": 190,
        gain_column: 110,
    }
    columns |= {f"params.`{setting}`": 130 for setting in settings}
    run_filter = f"tags.`glucast.run` = '{parent_id}' AND params.family = '{family}'"
    state = (
        view_state(run_filter, columns)
        | view_order(gain_column, ascending=False)
        | view_charts("Gain by setting", TRIAL_GAIN_METRIC, settings)
    )
    save_view(tracker.client, tracker.trials.experiment, family, state)


def trials_link(tracker: Tracker, family: str) -> str | None:
    """Return a Markdown link to a family's latest search, or None if this MLflow has none."""
    experiment = tracker.trials.experiment
    if not has_view(tracker.client, experiment, family):
        return None
    route = view_route(experiment, family, show_charts=True)
    return f"[Compare the trials of {family}'s latest search]({route})"
