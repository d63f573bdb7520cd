"""Stage: read the raw files, or simulate people if there are none, and store the recordings."""

import shutil
from dataclasses import asdict

from glucast.files import atomic_write
from glucast.simulator.names import are_simulated
from glucast.tasks.cohort.reading import read_cohort
from glucast.tasks.execution.stage import Stage
from glucast.workspace.versioned_files import write_versioned_json


def run(stage: Stage) -> None:
    """Write a recording for each person with enough data, and a report on everyone's data."""
    workspace = stage.workspace
    with atomic_write(workspace.recordings) as folder:
        folder.mkdir()
        if stage.cohort:  # `glucast run` has read the data already, to check them.
            cohort = stage.cohort
            for file in cohort.folder.iterdir():
                shutil.copyfile(file, folder / file.name)
        else:
            source = workspace.raw if workspace.has_user_data else None
            cohort = read_cohort(source, stage.params, folder, stage.stream)
    write_versioned_json(
        workspace.ingest_report,
        simulated=are_simulated(cohort.people),
        people=cohort.people,
        skipped=cohort.skipped,
        quality=[asdict(report) for report in cohort.quality],
    )
