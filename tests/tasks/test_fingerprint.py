import pytest

from glucast.tasks import fingerprint
from glucast.tasks.params import TEMPLATE
from glucast.tasks.workspace import Workspace
from workspaces import contents, rerun


def stages_of(*families):
    return {f"{verb}@{name}" for name in families for verb in ("search", "train", "forecast")}


@pytest.mark.parametrize(
    ("module", "affected"),
    [
        ("glucast.models.arx", stages_of("arx") | {"blend"}),
        ("glucast.models.hbj.stability", stages_of("hbj") | {"blend"}),
        ("glucast.models.shared.training", stages_of("nar", "ffnn") | {"blend"}),
        (
            "glucast.models.shared.state_space",
            stages_of("hbj", "kalman") | {"blend", "arm", "replay"},
        ),
        ("glucast.readers.ohio", {"ingest"}),
        ("glucast.simulator.body", {"ingest"}),
        ("glucast.models.policies.risk", {"arm", "replay"}),
        ("glucast.scoring.grids", {"evaluate", "report"}),
        ("glucast.tasks.report.charts", {"report"}),
    ],
)
def test_changed_code_changes_the_hash_of_just_the_stages_that_use_it(
    tmp_path, monkeypatch, module, affected
):
    workspace = Workspace(tmp_path)
    workspace.params.write_text(TEMPLATE.read_text())
    rerun(workspace, "fingerprint")
    before, sources = contents(workspace.fingerprints), fingerprint.source_files()

    edited = tmp_path / "edited.py"
    edited.write_text(sources[module].read_text() + "EDITED = True\n")
    monkeypatch.setattr(fingerprint, "source_files", lambda: sources | {module: edited})
    rerun(workspace, "fingerprint")
    after = contents(workspace.fingerprints)
    assert {name for name in after if after[name] != before[name]} == affected
    assert (workspace.sources / f"{module}.py").resolve() == edited
