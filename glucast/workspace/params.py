"""params.yaml: read, changed and validated before any work."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError
from glucast.files import decode
from glucast.gaps import GapSettings
from glucast.models import Forecaster, family, family_names
from glucast.models.interface.forecaster import Range
from glucast.models.network.settings import RiskSettings
from glucast.read_options import ReadOptions
from glucast.settings import Settings, SettingsT, allowed_hint, validated
from glucast.simulator.settings import SimulationSettings
from glucast.units import Unit
from glucast.windows import SplitSettings, WindowSettings
from glucast.workspace import ENSEMBLE, Workspace
from glucast.workspace.sources import RISK_WEIGHTS, WEIGHTS, family_module
from glucast.workspace.user_families import CLASS, declare_families
from glucast.workspace.yaml_text import dump_yaml, parse_yaml

FORMAT_VERSION = 2
TEMPLATE = Path(__file__).parent / "template" / "settings.yaml"
PRETRAINING_TEMPLATE = TEMPLATE.with_name("pretraining_settings.yaml")
SEARCH = "search"

Name = Annotated[str, Field(pattern=r"^[A-Za-z0-9][\w .-]{0,99}$")]


class SearchSettings(Settings):
    trials: int = Field(ge=1)
    pooled_trials: int = Field(ge=1)
    target_rmse_mgdl: float = Field(ge=0)


class EvaluationSettings(Settings):
    held_out_groups: int = Field(ge=0)


class ReportSettings(Settings):
    unit: Unit = "mg/dL"


class ForecastingSettings(Settings):
    strangers: Literal["pretrained", "workspace"] = "pretrained"


Least = Literal["low", "medium", "high", "urgent"]


class NotifySettings(Settings):
    """The least level of alarm that is sent."""

    day: Least = "medium"
    night: Least = "medium"
    bedtime_chance_pct: float = Field(default=25, ge=0, le=100)


class TrackingSettings(Settings):
    experiment: Name = "glucast"
    model: Name = "glucast"


class RetrainingSettings(Settings):
    least_gain_pct: float = Field(default=0, ge=0, lt=100)
    drift_pct: float = Field(default=10, ge=0)


class PretrainingSettings(Settings):
    left_out: list[re.Pattern[str]] = []  # noqa: RUF012 - pydantic copies it.
    held_out_every: int = Field(default=4, ge=2)
    trials: int = Field(default=3, ge=1)
    recipe: dict[str, Any] = {}  # noqa: RUF012
    risk: RiskSettings = RiskSettings()

    @property
    def fixed(self) -> dict[str, Any]:
        return {key: value for key, value in self.recipe.items() if value != SEARCH}

    @property
    def base_model(self) -> Forecaster:
        from glucast.models.pretraining import Recipe

        return _checked_model(Recipe, self.recipe, ("pretraining", "recipe"))


class Params(Settings):
    format_version: int = Field(ge=1)
    families: list[str] = Field(min_length=1)
    """With the ensemble, if it runs."""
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
    pretraining: PretrainingSettings = PretrainingSettings()
    """Only a workspace of `glucast pretrain` has it."""

    @property
    def user_weights(self) -> str | None:
        return self.models["pretrained"].get("weights")

    @property
    def user_files(self) -> dict[str, str]:
        """The user's files that results depend on, by the name that they have among the sources."""
        classes = {name: own[CLASS] for name, own in self.models.items() if CLASS in own}
        files = {family_module(name): own.rpartition(":")[0] for name, own in classes.items()}
        weights = {WEIGHTS: self.user_weights, RISK_WEIGHTS: self.alarms.weights}
        return files | {name: path for name, path in weights.items() if path}

    @property
    def ensemble_members(self) -> list[str]:
        others = [name for name in self.families if name != ENSEMBLE]
        return self.models[ENSEMBLE].get("members") or others

    def fixed_settings(self, name: str) -> dict[str, Any]:
        return {k: v for k, v in self.models[name].items() if v != SEARCH and k != CLASS}

    def base_model(self, name: str) -> Forecaster:
        """The family with its fixed settings, and defaults for the rest."""
        return family(name)(**self.fixed_settings(name))

    def search_space(self, name: str) -> dict[str, Range]:
        space, fixed = self.base_model(name).search_space(), self.fixed_settings(name)
        return {key: bounds for key, bounds in space.items() if key not in fixed}


def load_params(path: Path) -> Params:
    return revise_params(path, ())[0]


def load_group(path: Path, name: str, kind: type[SettingsT]) -> SettingsT:
    """One group alone, since checking the rest would import every family."""
    if not is_glucasts(path):
        return kind()
    group, within = written_settings(path), tuple(name.split("."))
    for key in within:
        group = ({} if group.get(key) is None else group[key]) if isinstance(group, dict) else group
    try:
        return validated(kind, group, within)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def written_settings(path: Path) -> dict[str, Any]:
    """As the file has them: unchecked, and with no defaults added."""
    return _plain(_read(path)[1])


def declare_user_families(path: Path) -> None:
    """For commands that use models without checking all of the settings."""
    models = written_settings(path).get("models") if is_glucasts(path) else {}
    try:
        declare_families(models, path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def is_glucasts(path: Path) -> bool:
    """Whether there is a params.yaml, and not another project's: DVC gives them all that name.

    Outside a workspace it may be written by hand, with only the settings that a forecast uses.
    """
    if not path.exists() or Workspace(path.parent).internal.is_dir():
        return path.exists()
    if re.search(rb"^(alarms|notify|horizons_min) *:", path.read_bytes(), re.MULTILINE):
        return True
    try:
        written = written_settings(path)
    except InputError:
        return False
    groups = {name: group for name, group in written.items() if isinstance(group, dict)}
    models = [entry for entry in groups.get("models", {}).values() if isinstance(entry, dict)]
    return (
        bool({"alarms", "notify"} & groups.keys())
        or bool(ReadOptions.model_fields.keys() & groups.get("input", {}).keys())
        or "strangers" in groups.get("forecasting", {})
        or isinstance(groups.get("models", {}).get("pretrained"), dict)
        or any(".py:" in str(entry.get(CLASS)) for entry in models)
    )


def _read(path: Path, template: Path = TEMPLATE) -> tuple[str, dict[str, Any]]:
    try:
        text = decode((path if path.exists() else template).read_bytes()).replace("\r\n", "\n")
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from error
    document = parse_yaml(text, str(path)) or {}
    if not isinstance(document, dict):
        raise InputError(f"{path}: must hold `key: value` settings")
    return text, document


def revise_params(
    path: Path, changes: Sequence[str], template: Path = TEMPLATE
) -> tuple[Params, str]:
    """Apply `KEY=VALUE` changes and validate. Gives the file's new text, and writes nothing.

    What the file leaves out is added with its default, as DVC needs every key to be there.
    """
    text, document = _read(path, template)
    before = _plain(document)
    for change in changes:
        _apply(document, change)
    _upgrade(document, {change.partition("=")[0].strip() for change in changes})
    _add_missing(document, _read(template)[1])
    whole = _plain(document)
    if template != TEMPLATE:  # The stages of every graph are given all of the settings.
        _add_missing(whole, _plain(_read(TEMPLATE)[1]))
    try:
        declare_families(whole["models"], path.parent)
        params = _params(whole)
    except InputError as error:
        raise InputError(
            f"{path}{', as --set would change it' if changes else ''}: {error}"
        ) from None
    return params, text if _plain(document) == before else dump_yaml(document)


def _apply(document: dict[str, Any], change: str) -> None:
    key, equals, value = change.partition("=")
    if not (key.strip() and equals):
        raise InputError(f"--set {change}: write KEY=VALUE, as in search.trials=5")
    *groups, last = key.strip().split(".")
    for group in groups:
        if document.get(group) is None:
            document[group] = {}
        document = document[group]
        if not isinstance(document, dict):
            raise InputError(f"--set {change}: {group} is a value, with no settings inside it")
    document[last] = parse_yaml(value, f"--set {change}")


def _upgrade(document: dict[str, Any], changed: set[str]) -> None:
    """Format 1 had the ensemble in `families`, from which DVC makes three stages for each name.

    So it has a switch of its own. A list that is given whole still says whether it runs.
    """
    if not isinstance(families := document.get("families"), list):
        return
    if "ensemble" not in changed and ("families" in changed or "ensemble" not in document):
        document["ensemble"] = False
    if families.count(ENSEMBLE) == 1 and _can_blend(families):
        families.remove(ENSEMBLE)
        document["ensemble"] = document["ensemble"] or "ensemble" not in changed
    if document.get("format_version") == 1:
        document["format_version"] = FORMAT_VERSION


def _can_blend(families: list[str]) -> bool:
    return sum(name not in (ENSEMBLE, "persistence") for name in families) > 1


def _add_missing(document: dict[str, Any], defaults: dict[str, Any]) -> None:
    for key, default in defaults.items():
        if isinstance(default, dict) and document.get(key) is None:  # Its keys are commented out.
            document[key] = default
        value = document.setdefault(key, default)
        if value is not default and isinstance(value, dict) and isinstance(default, dict):
            _add_missing(value, default)


def _plain(value: Any) -> Any:
    """A copy with text for keys, as YAML also allows dates and numbers."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list) else value


def _params(document: dict[str, Any]) -> Params:
    version = document["format_version"]
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"format_version is {version}. Upgrade glucast to use it")
    params = validated(Params, document, ())
    if params.ensemble and ENSEMBLE not in params.families and _can_blend(params.families):
        params = params.model_copy(update={"families": [*params.families, ENSEMBLE]})
    for key in ("families", "horizons_min"):
        values = getattr(params, key)
        if len(set(values)) < len(values):
            raise InputError(f"{key} names a value twice: {values}")
    for key, names in (("families", params.families), ("models", params.models)):
        if unknown := [name for name in names if name not in family_names()]:
            hint = allowed_hint(unknown[0], family_names())
            raise InputError(f"{key}: unknown family {unknown[0]!r}{hint}")
    if missing := [name for name in params.families if name not in params.models]:
        raise InputError(f"models has no entry for {missing[0]}. Add `{missing[0]}: {{}}` to it")
    for name, settings in params.models.items():
        own = {key: value for key, value in settings.items() if key != CLASS}
        _checked_model(family(name), own, ("models", name))
    if params.pretraining.recipe:
        _ = params.pretraining.base_model
    if params.evaluation.held_out_groups == 1:
        raise InputError("evaluation.held_out_groups is 1: use 0 for none, or at least 2")
    if ENSEMBLE in params.families:
        if not params.ensemble_members:
            raise InputError(f"families has only {ENSEMBLE}. Add some for it to blend, such as gbm")
        if absent := [name for name in params.ensemble_members if name not in params.families]:
            raise InputError(f"models.{ENSEMBLE}.members has {absent[0]}. Add it to families")
    return params


def _checked_model(
    kind: type[Forecaster], settings: dict[str, Any], within: tuple[str, ...]
) -> Forecaster:
    """With its fixed settings, and defaults for those that are searched."""
    if required := [key for key, field in kind.model_fields.items() if field.is_required()]:
        raise InputError(f"{'.'.join([*within, required[0]])} needs a default in its class")
    searchable = kind().search_space()
    for key, value in settings.items():
        if value == SEARCH and key not in searchable:
            name = ".".join([*within, key])
            raise InputError(f"{name} cannot be searched{allowed_hint(key, searchable)}")
    return validated(kind, {k: v for k, v in settings.items() if v != SEARCH}, within)
