"""Stage: read the raw files, or simulate people if there are none, and store the recordings."""

import shutil
from dataclasses import asdict

from glucast.files import replacing
from glucast.simulator.names import are_simulated
from glucast.tasks.cohort.reading import read_cohort
from glucast.tasks.execution.stage import Stage
from glucast.workspace.store import write_record


def run(stage: Stage) -> None:
    workspace = stage.workspace
    source = workspace.raw if workspace.has_user_data else None
    with replacing(workspace.recordings) as folder:
        folder.mkdir()
        cohort = stage.cohort or read_cohort(source, stage.params, folder, stage.stream)
        if stage.cohort:
            for file in cohort.folder.iterdir():
                shutil.copyfile(file, folder / file.name)
    write_record(
        workspace.ingest_report,
        simulated=are_simulated(cohort.people),
        people=cohort.people,
        skipped=cohort.skipped,
        quality=[asdict(report) for report in cohort.quality],
    )
