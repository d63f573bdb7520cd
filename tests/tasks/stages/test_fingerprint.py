"""An edit to a source file changes the code hashes of just the stages that use it."""

import pytest

from glucast.compat.first_graph import RENAMED_STAGES
from glucast.errors import InputError
from glucast.models import user_families
from glucast.source_code import read_module
from glucast.tasks.execution.stage import FAMILY_STAGES, PRETRAINING_STAGES
from glucast.workspace import Workspace
from glucast.workspace.params import TEMPLATE
from glucast.workspace.sources import WEIGHTS, source_files
from workspaces import code_blocks, contents, rerun

STAGES_OF_OTHER_GRAPHS = {*RENAMED_STAGES, *PRETRAINING_STAGES}


def stages_of(*families):
    return {f"{verb}@{family}" for family in families for verb in FAMILY_STAGES}


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    workspace = Workspace(tmp_path_factory.mktemp("fingerprints"))
    workspace.params.write_text(TEMPLATE.read_text())
    return workspace


@pytest.fixture(scope="module")
def original_hashes(workspace):
    rerun(workspace, "fingerprint")
    return contents(workspace.fingerprints)


@pytest.mark.parametrize(
    ("module", "affected_stages"),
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
    workspace, original_hashes, tmp_path, monkeypatch, module, affected_stages
):
    sources = source_files()
    edited_file = tmp_path / f"edited{sources[module].suffix}"
    edited_file.write_bytes(sources[module].read_bytes() + b"EDITED = True\n")
    edited_sources = sources | {module: edited_file}
    monkeypatch.setattr("glucast.workspace.sources.source_files", lambda: edited_sources)
    rerun(workspace, "fingerprint")

    hashes = contents(workspace.fingerprints)
    changed_names = {name for name in hashes if hashes[name] != original_hashes[name]}
    assert changed_names - STAGES_OF_OTHER_GRAPHS == affected_stages | {"everything"}
    assert (workspace.sources / f"{module}.py").resolve() == edited_file


def test_a_search_is_hashed_with_the_code_that_reads_its_settings(original_hashes):
    assert b" glucast.workspace.params.schema\n" in original_hashes["search@arx"]


def test_neither_prose_nor_the_way_that_stages_are_run_is_hashed(tmp_path):
    assert "glucast.tasks.execution.cluster" not in source_files()
    plain_file, commented_file = tmp_path / "plain.py", tmp_path / "commented.py"
    plain_file.write_text("def f():\n    return 1\n")
    commented_file.write_text('"""Why."""\ndef f():\n    """What."""\n    return 1  # How.\n')
    assert read_module(plain_file) == read_module(commented_file)


def test_the_first_stage_names_a_fault_in_a_users_family(tmp_path):
    (tmp_path / "ridge.py").write_text(code_blocks("docs/own-models.md", "python")[0])
    workspace = Workspace(tmp_path)
    workspace.params.write_text("models: {ridge: {class: 'ridge.py:PooledRidge', alpah: search}}")
    with user_families.declaring({}), pytest.raises(InputError, match="did you mean alpha"):
        rerun(workspace, "fingerprint")
