"""What pyproject.toml cannot say: the packages in each top-level folder, and former modules."""

from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

FOLDERS = {"glucast": "glucast"} | {
    f"glucast.{name}": name for name in ("models", "tasks", "inference", "flows", "cli")
}

# A workspace links to the installed source files, and DVC stops at a link that leads nowhere before
# any stage can mend it. So a released module that has moved leaves an empty file in the wheel.
MOVED = {
    "readers": "basal carelink cleaning clock dexcom faults glucose grid libre ohio people plain "
    "quality records rows sheets simglucose table text tidepool times uom",
    "readers/nightscout": "__init__ log profile site",
    "models": "arx ensemble ffnn gbm kalman lv nar persistence",
    "models/hbj": "__init__ identification stability system",
    "models/neural": "__init__ training",
    "models/shared": "__init__ boosting features forecaster forecasts intervals lightning memory "
    "network personal pooled response state_space storage training",
    "tasks": "arm blend bundle champion cluster contest convert copies evaluate fill fingerprint "
    "forecast git guard ingest intake journal mlflow_store parallel params promotion provenance "
    "register registry replay scaffold search simulate stage store summary times track train "
    "trained trials versioning window workspace",
    "tasks/papers": "backtest",
}


class BuildWithFormerPaths(build_py):
    def run(self) -> None:
        super().run()
        for folder, names in {} if self.editable_mode else MOVED.items():
            Path(self.build_lib, "glucast", folder).mkdir(parents=True, exist_ok=True)
            for name in names.split():
                Path(self.build_lib, "glucast", folder, f"{name}.py").write_text("")


setup(
    package_dir=FOLDERS,
    packages=[
        package + within
        for package, folder in FOLDERS.items()
        for within in ("", *(f".{name}" for name in find_packages(folder)))
    ],
    cmdclass={"build_py": BuildWithFormerPaths},
)
