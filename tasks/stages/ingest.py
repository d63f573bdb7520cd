"""Stage: read the raw files, or simulate people if there are none, and store the recordings."""

from dataclasses import asdict

from glucast.files import replacing
from glucast.tasks.cohort.reading import read_cohort
from glucast.tasks.execution.stage import Stage
from glucast.tasks.workspace.store import write_record, write_recording


def run(stage: Stage) -> None:
    workspace = stage.workspace
    source = workspace.raw if workspace.has_own_data else None
    cohort = stage.cohort or read_cohort(source, stage.params)
    with replacing(workspace.recordings) as folder:
        folder.mkdir()
        for recording in cohort.recordings:
            write_recording(folder, recording)
    write_record(
        workspace.ingest_report,
        simulated=not source,
        people=[recording.subject for recording in cohort.recordings],
        skipped=cohort.skipped,
        quality=[asdict(report) for report in cohort.quality],
    )
