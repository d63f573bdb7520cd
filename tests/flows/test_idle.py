"""A run with nothing to do."""

import shutil
import sys

from workspaces import command, mlflow_runs

SCRIPT = (
    "import atexit, sys; atexit.register(lambda: print(*sys.modules)); "
    "from glucast.cli.app import main; main()"
)
SLOW = {"lightgbm", "mlflow", "prefect", "scipy.optimize", "scipy.signal", "torch"}


def test_it_asks_only_dvc_until_mlflows_records_change(study, team_server):
    def run():
        said = command(sys.executable, "-c", SCRIPT, "run", cwd=study.root, env=team_server).stdout
        (champion,) = (line for line in said.splitlines() if line.startswith("Champion: arx"))
        return champion, SLOW & set(said.split())

    (first, after_the_move), (second, imported) = run(), run()
    assert "mlflow" in after_the_move
    assert (second, imported) == (first, set())

    shutil.rmtree(study.mlflow_database.parent)
    assert run()[0] == first
    assert len(mlflow_runs(study, "pipeline")) == 1
