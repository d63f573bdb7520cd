"""Stage: write the report, and its main charts as pictures."""

from glucast.tasks.execution.stage import Stage
from glucast.tasks.report import write_report
from glucast.tasks.report.results import Results
from glucast.tasks.workspace.provenance import family_settings, provenance


def run(stage: Stage) -> None:
    workspace, params = stage.workspace, stage.params
    settings = provenance(workspace, params) | family_settings(params)
    write_report(Results(workspace, params), settings)
