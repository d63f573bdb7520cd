"""The settings that params.yaml can hold. Their defaults are in `template/settings.yaml`.

A group that one part of glucast uses is defined with that part, as `AlarmSettings` is.
"""

import re
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from glucast.alarms.settings import AlarmSettings
from glucast.gaps import GapSettings
from glucast.models import Forecaster, family
from glucast.models.interface.forecaster import Range
from glucast.models.network.settings import RiskSettings
from glucast.read_options import ReadOptions
from glucast.settings import Settings
from glucast.simulator.settings import SimulationSettings
from glucast.units import Unit
from glucast.windows import SplitSettings, WindowSettings
from glucast.workspace import ENSEMBLE
from glucast.workspace.sources import RISK_WEIGHTS, WEIGHTS, family_module

FORMAT_VERSION = 2
SEARCH = "search"
"""The value that leaves a model's setting to Optuna."""
CLASS_KEY = "class"
"""The key that names the class of a user's family, as in `ridge.py:Ridge`."""

MlflowName = Annotated[str, Field(pattern=r"^[A-Za-z0-9][\w .-]{0,99}$")]
AlarmLevel = Literal["low", "medium", "high", "urgent"]


class SearchSettings(Settings):
    """How long Optuna searches."""

    trials: int = Field(ge=1)
    pooled_trials: int = Field(ge=1)
    target_rmse_mgdl: float = Field(ge=0)


class EvaluationSettings(Settings):
    """Whether pooled families are also scored on people who were held out of training."""

    held_out_groups: int = Field(ge=0)


class ReportSettings(Settings):
    """How the report opens."""

    unit: Unit = "mg/dL"


class ForecastingSettings(Settings):
    """Which model forecasts for a person whom the workspace was not trained on."""

    strangers: Literal["pretrained", "workspace"] = "pretrained"


class NotifySettings(Settings):
    """The lowest level of alarm, and the lowest chance of a low at night, that reach the phone."""

    day: AlarmLevel = "medium"
    night: AlarmLevel = "medium"
    bedtime_chance_pct: float = Field(default=25, ge=0, le=100)


class TrackingSettings(Settings):
    """The names of MLflow's experiment and registered model."""

    model_config = ConfigDict(defer_build=True)  # Compiling the pattern would slow every forecast.

    experiment: MlflowName = "glucast"
    model: MlflowName = "glucast"


class RetrainingSettings(Settings):
    """The margin by which a challenger must win, and the growth in error that is warned of."""

    least_gain_pct: float = Field(default=0, ge=0, lt=100)
    drift_pct: float = Field(default=10, ge=0)


class PretrainingSettings(Settings):
    """How `glucast pretrain` makes a model."""

    left_out: list[re.Pattern[str]] = Field(default_factory=list)
    held_out_every: int = Field(default=4, ge=2)
    trials: int = Field(default=3, ge=1)
    recipe: dict[str, Any] = Field(default_factory=dict)
    risk: RiskSettings = Field(default_factory=RiskSettings)

    @property
    def fixed(self) -> dict[str, Any]:
        """The recipe's settings that are not left to the search."""
        return without_searched(self.recipe)

    @property
    def base_model(self) -> Forecaster:
        """The recipe with its fixed settings, and defaults for the rest."""
        from glucast.models.pretraining import Recipe

        return Recipe(**self.fixed)


class Params(Settings):
    """All of params.yaml."""

    model_config = ConfigDict(defer_build=True)  # A forecast imports this class, and never uses it.

    format_version: int = Field(ge=1)
    families: list[str] = Field(min_length=1)
    """The families that run. Unlike the list in the file, this one includes the ensemble."""
    ensemble: bool
    horizons_min: list[Annotated[int, Field(ge=1, le=360)]] = Field(min_length=1)
    seed: int = Field(ge=0, lt=2**32)
    workers: int = Field(ge=0)
    cluster: Annotated[str, Field(pattern=r"^((tcp|tls)://)?[^/\s]+:\d+$")] | None
    input: ReadOptions
    simulation: SimulationSettings
    split: SplitSettings
    gaps: GapSettings
    windows: WindowSettings
    search: SearchSettings
    evaluation: EvaluationSettings
    alarms: AlarmSettings
    forecasting: ForecastingSettings
    notify: NotifySettings
    report: ReportSettings
    tracking: TrackingSettings
    retraining: RetrainingSettings
    models: dict[str, dict[str, Any]]
    pretraining: PretrainingSettings = Field(default_factory=PretrainingSettings)
    """This group is only in the file of a workspace that `glucast pretrain` made."""

    @property
    def user_weights(self) -> str | None:
        """The user's file of weights for `pretrained`, or None for the shipped one."""
        return self.models["pretrained"].get("weights")

    @property
    def user_files(self) -> dict[str, str]:
        """The user's files that results depend on, by their names in `.glucast/sources`."""
        files = {
            family_module(name): settings[CLASS_KEY].rpartition(":")[0]
            for name, settings in self.models.items()
            if CLASS_KEY in settings
        }
        if self.user_weights:
            files[WEIGHTS] = self.user_weights
        if self.alarms.weights:
            files[RISK_WEIGHTS] = self.alarms.weights
        return files

    @property
    def ensemble_members(self) -> list[str]:
        """The families that the ensemble blends: those that it names, or else all the others."""
        other_families = [name for name in self.families if name != ENSEMBLE]
        return self.models[ENSEMBLE].get("members") or other_families

    def model_settings(self, name: str) -> dict[str, Any]:
        """Return a family's entry in `models`, less the name of its class."""
        return {key: value for key, value in self.models[name].items() if key != CLASS_KEY}

    def fixed_settings(self, name: str) -> dict[str, Any]:
        """Return those of a family's settings that are not left to the search."""
        return without_searched(self.model_settings(name))

    def base_model(self, name: str) -> Forecaster:
        """Return an unfitted model with the family's fixed settings, and defaults for the rest."""
        return family(name)(**self.fixed_settings(name))

    def search_space(self, name: str) -> dict[str, Range]:
        """Return the range of each of a family's settings that Optuna is to search."""
        fixed = self.fixed_settings(name)
        ranges = self.base_model(name).search_space()
        return {key: bounds for key, bounds in ranges.items() if key not in fixed}


def without_searched(settings: dict[str, Any]) -> dict[str, Any]:
    """Drop the settings whose value is `search`."""
    return {key: value for key, value in settings.items() if value != SEARCH}


def can_blend(families: list[str]) -> bool:
    """Tell whether there are at least two families, besides persistence, for the ensemble."""
    return len([name for name in families if name not in (ENSEMBLE, "persistence")]) >= 2
