import pytest

from glucast.source_code import read_module
from glucast.tasks.execution.stage import FORMER_NAMES, PRETRAINING_STAGES
from glucast.workspace import Workspace
from glucast.workspace.params import TEMPLATE
from glucast.workspace.sources import WEIGHTS, source_files
from workspaces import contents, rerun

ELSEWHERE = {*FORMER_NAMES, *PRETRAINING_STAGES}


def stages_of(*families):
    return {f"{verb}@{name}" for name in families for verb in ("search", "train", "forecast")}


@pytest.mark.parametrize(
    ("module", "affected"),
    [
        ("glucast.models.families.arx", stages_of("arx") | {"ensemble"}),
        ("glucast.models.families.hbj.stability", stages_of("hbj") | {"ensemble"}),
        ("glucast.models.numerics.levenberg_marquardt", stages_of("nar", "ffnn") | {"ensemble"}),
        (
            "glucast.models.numerics.state_space",
            stages_of("hbj", "kalman") | {"ensemble", "fit_alarms", "replay"},
        ),
        ("glucast.readers.formats.ohio", {"ingest"}),
        ("glucast.simulator.body", {"ingest"}),
        ("glucast.models.policies.risk", {"fit_alarms", "replay"}),
        ("glucast.scoring.grids", {"evaluate", "report"}),
        ("glucast.report.charts", {"report"}),
        ("glucast.alarms.settings", {"fit_alarms", "replay", "report"}),
        (WEIGHTS, stages_of("pretrained")),
    ],
)
def test_changed_code_changes_the_hash_of_just_the_stages_that_use_it(
    tmp_path, monkeypatch, module, affected
):
    workspace = Workspace(tmp_path)
    workspace.params.write_text(TEMPLATE.read_text())
    rerun(workspace, "fingerprint")
    before, sources = contents(workspace.fingerprints), source_files()

    edited = tmp_path / f"edited{sources[module].suffix}"
    edited.write_bytes(sources[module].read_bytes() + b"EDITED = True\n")
    monkeypatch.setattr(
        "glucast.workspace.sources.source_files", lambda: sources | {module: edited}
    )
    rerun(workspace, "fingerprint")
    after = contents(workspace.fingerprints)
    assert {name for name in after if after[name] != before[name]} - ELSEWHERE == affected | {
        "everything"
    }
    assert (workspace.sources / f"{module}.py").resolve() == edited


def test_neither_prose_nor_the_way_that_stages_are_run_is_hashed(tmp_path):
    assert "glucast.tasks.execution.cluster" not in source_files()
    plain, explained = tmp_path / "plain.py", tmp_path / "explained.py"
    plain.write_text("def f():\n    return 1\n")
    explained.write_text('"""Why."""\ndef f():\n    """What."""\n    return 1  # How.\n')
    assert read_module(plain) == read_module(explained)
