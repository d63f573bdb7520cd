"""The file made_from.json, in which a stage's output holds the hashes of the stage's inputs.

Most stages read many earlier outputs. With this file, a change in any of them changes the output
of the stage just before. So dvc.yaml need name only that one output, and the graph is a chain
rather than a web. glucast never reads the file: it is there for DVC to hash.
"""

from glucast.workspace import Workspace
from glucast.workspace.provenance import content_hash
from glucast.workspace.versioned_files import write_versioned_json

FILE_NAME = "made_from.json"


def write_input_hashes(workspace: Workspace, verb: str, family: str) -> None:
    """Write made_from.json into the output of a stage that has just run, if it has such a file."""
    folders = workspace.family(family)
    alarm_results = [workspace.alarms, workspace.alarm_curves, workspace.alarm_scores]
    inputs_and_output = {
        "window": ([workspace.filled], workspace.windows),
        "search": ([workspace.windows], folders.search),
        "train": ([folders.search], folders.models),
        "forecast": ([folders.models], folders.forecasts),
        "ensemble": ([workspace.family_forecasts], workspace.ensemble),
        "fit_alarms": ([workspace.windows], workspace.policies),
        "evaluate": ([workspace.ensemble, workspace.policies, *alarm_results], workspace.results),
    }
    if verb not in inputs_and_output:
        return
    inputs, output = inputs_and_output[verb]
    hashes = {path.relative_to(workspace.root).as_posix(): content_hash(path) for path in inputs}
    write_versioned_json(output / FILE_NAME, inputs=hashes)
