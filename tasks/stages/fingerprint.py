"""Stage: hash the code that each later stage imports, so that a change reruns only those."""

from glucast.files import replacing, write_text
from glucast.source_code import read_module
from glucast.tasks.execution.stage import (
    FAMILY_STAGES,
    FORMER_NAMES,
    PRETRAINING_STAGES,
    SHARED_STAGES,
    Stage,
    stage_module,
)
from glucast.workspace.provenance import content_hash
from glucast.workspace.sources import RISK_WEIGHTS, WEIGHTS, family_module, link_sources

# It imports every group of settings. A stage that uses a group imports that group's code itself.
SETTINGS = "glucast.workspace.params"


def run(stage: Stage) -> None:
    workspace = stage.workspace
    sources = link_sources(workspace, stage.params.user_files)
    workspace.ensure_raw()  # A fresh clone lacks it.
    hashes, imports = {}, {}
    for module, path in sources.items():
        hashes[module], imported = read_module(path)
        imports[module] = {module.rpartition(".")[0], *imported} & sources.keys()
    imports[SETTINGS] = set()

    families = {name: family_module(name) for name in stage.params.families}
    entries = {name: {stage_module(name)} for name in (*SHARED_STAGES, *PRETRAINING_STAGES)} | {
        f"{verb}@{name}": {stage_module(verb), module}
        for verb in FAMILY_STAGES
        for name, module in families.items()
    }
    entries["ensemble"] |= set(families.values())
    entries["report"] |= {name for name in sources if name.startswith("glucast.report.")}
    for name in (f"{verb}@pretrained" for verb in FAMILY_STAGES if "pretrained" in families):
        entries[name] |= {WEIGHTS} & sources.keys()
    for name in ("fit_alarms", "replay"):
        entries[name] |= {RISK_WEIGHTS} & sources.keys()
    entries |= {former: entries[name] for former, name in FORMER_NAMES.items()}
    with replacing(workspace.fingerprints) as folder:
        folder.mkdir()
        for name, modules in entries.items():
            while more := set().union(*(imports[module] for module in modules)) - modules:
                modules |= more
            write_text(folder / name, "".join(f"{hashes[m]}  {m}\n" for m in sorted(modules)))
        write_text(folder / "everything", content_hash(folder) + "\n")
