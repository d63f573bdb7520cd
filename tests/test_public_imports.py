"""What `import glucast` offers, and what importing a public module may do."""

import json
import re
import sys

import pytest

import glucast
from workspaces import ROOT, command


def public_modules():
    """The modules in docs/usage.md's table, where `.b` after `glucast.a.x` is `glucast.a.b`."""
    table = (ROOT / "docs/usage.md").read_text().partition("| module | names |")[2]
    modules = []
    for row in table.strip().splitlines()[1:]:
        first, *siblings = re.findall(r"`(.*?)`", row.split("|")[1])
        modules += [first, *(first.rpartition(".")[0] + sibling for sibling in siblings)]
    return modules


def test_importing_glucast_imports_nothing_else(tmp_path):
    script = "import sys, glucast; print(*sys.modules)"
    modules = command(sys.executable, "-c", script, cwd=tmp_path).stdout.split()
    assert [name for name in modules if name.startswith(("glucast", "numpy"))] == ["glucast"]


@pytest.mark.parametrize("name", glucast.__all__)
def test_each_name_that_glucast_offers_is_found_when_it_is_used(name):
    assert getattr(glucast, name).__name__ == name
    assert name in dir(glucast)


def test_a_name_that_glucast_lacks_is_an_attribute_error():
    with pytest.raises(AttributeError, match="forecasts"):
        _ = glucast.forecasts


def test_no_public_module_changes_the_environment_or_imports_the_pipelines_tools(tmp_path):
    modules = [*public_modules(), "glucast.flows.serving"]
    assert "glucast.alarms.settings" in modules
    script = f"""
import json, os, sys
os.environ.clear()
import {", ".join(modules)}
print(json.dumps([list(os.environ), list(sys.modules)]))
"""
    variables, imported = json.loads(command(sys.executable, "-c", script, cwd=tmp_path).stdout)
    assert variables == []
    assert not {"dvc", "lightgbm", "mlflow", "optuna", "prefect", "torch"} & set(imported)
