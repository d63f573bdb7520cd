"""A note in a stage's output of what it was made from.

Most stages read many earlier outputs. With these notes, a change in any of them shows in the one
just before, so dvc.yaml need name only that one, and the graph is a chain rather than a web.
"""

from glucast.workspace import Workspace
from glucast.workspace.provenance import content_hash
from glucast.workspace.store import write_record

NOTE = "made_from.json"


def note_inputs(workspace: Workspace, verb: str, family: str) -> None:
    w, own = workspace, workspace.family(family)
    flows = {
        "window": ([w.filled], w.windows),
        "search": ([w.windows], own.search),
        "train": ([own.search], own.models),
        "forecast": ([own.models], own.forecasts),
        "ensemble": ([w.family_forecasts], w.ensemble),
        "fit_alarms": ([w.windows], w.policies),
        "evaluate": ([w.ensemble, w.policies, w.alarms, w.alarm_curves, w.alarm_scores], w.results),
    }
    if verb in flows:
        inputs, output = flows[verb]
        hashes = {path.relative_to(w.root).as_posix(): content_hash(path) for path in inputs}
        write_record(output / NOTE, inputs=hashes)
