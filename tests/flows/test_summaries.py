"""What each stage writes to its log in Prefect."""

from logging import WARNING

from glucast.flows.summaries import summary
from glucast.workspace.versioned_files import read_versioned_json, write_versioned_json
from synthetic import glucose_only, person
from workspaces import run_stages


def test_warnings_count_people_and_name_nobody(tmp_path):
    people = [person("ann", days=4), glucose_only([100] * 50, "bob")]
    workspace = run_stages(tmp_path, people, "families=[arx]")
    failure = {"model": "arx", "subject": "ann", "stage": "train", "reason": "ann is too noisy"}
    assert read_versioned_json(workspace.failures)["failures"] == []
    write_versioned_json(workspace.failures, failures=[failure, failure | {"stage": "hold out"}])

    lines = [*summary(workspace, "ingest"), *summary(workspace, "evaluate")]
    warnings = [text for level, text in lines if level == WARNING]
    assert warnings[0] == "Skipped 1 person. See data/interim/ingest.json."
    assert warnings[-1] == "arx failed for 1 person. failures.json says why."
    assert not {"ann", "bob"} & {word.strip(".,") for _, text in lines for word in text.split()}
