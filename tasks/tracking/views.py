"""MLflow's saved views: which runs, columns and plots a page opens with.

MLflow keeps each in a tag of the experiment, as its "Save view" button writes it.
"""

import json
from typing import Any

from glucast.results.metrics import HEADLINE_HORIZONS
from glucast.tasks.tracking.tracker import MODE, Tracker, now_ms

TAG = "mlflow.sharedViewState."
KEY = "Key"
"""A run's charts are grouped by such a prefix, and one with a capital comes first."""
ERROR, GAIN = "validation_rmse_mgdl", "gain_pct"
RANKING = "mean_rmse_ratio"
"""The figure that every leaderboard is ranked by."""
CHOSEN = "chosen"
KIND = "tags.`glucast.kind`"


def view_route(tracker: Tracker, view: str) -> str:
    return f"#/experiments/{tracker.experiment}/runs?viewStateShareKey={view}&{MODE}"


def save_run_views(tracker: Tracker, horizons: list[str]) -> None:
    errors = {f"metrics.`{KEY}/rmse_{horizon}`": 130 for horizon in horizons}
    data = {"attributes.`Dataset`": 230}
    runs = {"params.`best`": 110, **errors, "tags.`changed`": 300, "tags.`note`": 200, **data}
    _save(tracker, "runs", f"{KIND} != 'model' AND {KIND} != 'decision'", runs)
    ranking = f"metrics.`{RANKING}`"
    _save(
        tracker,
        "families",
        f"{KIND} = 'family'",
        {ranking: 170} | errors | data,
        title="families, by mean RMSE ratio",
        orderByKey=ranking,
        orderByAsc=True,
    )
    _save(tracker, "decisions", f"{KIND} = 'decision'", {"attributes.`Description`": 900})


def ensure_run_views(tracker: Tracker) -> None:
    """For when no run has finished yet, or none since views came."""
    if f"{TAG}runs" not in tracker.client.get_experiment(tracker.experiment).tags:
        save_run_views(tracker, list(HEADLINE_HORIZONS))


def save_trials_view(tracker: Tracker, family: str, parent: str, settings: list[str]) -> None:
    """The family's latest search, in parallel coordinates and a scatter plot for each setting."""
    gain = {"key": GAIN, "type": "METRIC"}
    plots: list[dict[str, Any]] = [
        {"type": "PARALLEL", "selectedParams": settings, "selectedMetrics": [GAIN]},
        *(
            {"type": "SCATTER", "xaxis": {"key": k, "type": "PARAM"}, "yaxis": gain}
            for k in settings
        ),
    ]
    columns = {"params.`subject`": 130, f"tags.`{CHOSEN}`": 100}
    columns |= {f"metrics.`{ERROR}`": 190, f"metrics.`{GAIN}`": 110}
    placed = {"metricSectionId": "settings", "runsCountToCompare": 100, "isGenerated": False}
    _save(
        tracker,
        family,
        f"tags.`glucast.run` = '{parent}' AND params.family = '{family}'",
        columns | {f"params.`{key}`": 130 for key in settings},
        orderByKey=f"metrics.`{GAIN}`",
        runsHiddenMode="SHOW_ALL",
        compareRunCharts=[plot | placed | {"uuid": f"plot{n}"} for n, plot in enumerate(plots)],
        compareRunSections=[
            {"uuid": "settings", "name": "Gain by setting", "display": True, "isReordered": True}
        ],
        isAccordionReordered=True,
    )


def trials_link(tracker: Tracker, family: str) -> str | None:
    """None if it was not searched here."""
    if TAG + family not in tracker.client.get_experiment(tracker.trials.experiment).tags:
        return None
    route = view_route(tracker.trials, family)
    return f"[Compare the trials of {family}'s latest search]({route}&compareRunsMode=CHART)"


def _save(
    tracker: Tracker, view: str, runs: str, widths: dict[str, int], title: str = "", **more: Any
) -> None:
    state = {
        "searchFilter": runs,
        "selectedColumns": list(widths),
        "columnOrder": list(widths),
        "columnWidths": widths,
    }
    saved = {"name": title or view, "createdAt": now_ms(), "state": json.dumps(state | more)}
    tracker.client.set_experiment_tag(tracker.experiment, TAG + view, json.dumps(saved))
