import pytest

from glucast.alarms.settings import AlarmSettings
from glucast.errors import InputError
from glucast.gaps import GapSettings
from glucast.models import FAMILIES, family, user_families
from glucast.readers import ReadOptions
from glucast.simulator.settings import SimulationSettings
from glucast.windows import SplitSettings, WindowSettings
from glucast.workspace.params import (
    TEMPLATE,
    check_user_families,
    load_params,
    revise_params,
    written_settings,
)
from glucast.workspace.yaml_text import parse_yaml


@pytest.fixture
def path(tmp_path):
    return tmp_path / "params.yaml"


def test_the_template_holds_the_same_defaults_as_the_code():
    params = load_params(TEMPLATE)
    assert (params.split, params.gaps) == (SplitSettings(), GapSettings())
    assert (params.windows, params.simulation) == (WindowSettings(), SimulationSettings())
    assert (params.alarms, params.input) == (AlarmSettings(), ReadOptions())
    assert sorted(params.families) == sorted(FAMILIES)
    for name in FAMILIES:
        assert params.base_model(name) == family(name)()
        assert set(params.models[name]) == set(family(name).model_fields)
        assert params.search_space(name) == family(name)().search_space()


def test_changes_are_yaml_and_keep_comments_and_write_nothing(path):
    path.write_text("seed: 4  # mine\n")
    params, text = revise_params(path, ["search.trials=2", "families=[persistence,arx]"])
    assert (params.seed, params.search.trials, params.families) == (4, 2, ["persistence", "arx"])
    assert "# mine" in text
    assert path.read_text() == "seed: 4  # mine\n"
    path.write_text(text)
    assert revise_params(path, []) == (params, text)


def test_a_value_fixes_a_setting_and_search_frees_it(path):
    params, text = revise_params(path, ["models.arx.order=3"])
    assert (params.base_model("arx").order, list(params.search_space("arx"))) == (3, ["penalty"])
    path.write_text(text)
    assert "order" in revise_params(path, ["models.arx.order=search"])[0].search_space("arx")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("search.trails=2", r"search\.trails \(did you mean trials\?\); allowed: trials, pooled"),
        ("theme=red", "unknown setting theme; allowed: format_version, families"),
        ("search.trials=0", r"search\.trials is 0: .*greater than or equal to 1"),
        ("search.trials=true", r"search\.trials is True"),
        ("split.test_days=.nan", r"split\.test_days is nan"),
        ("families=[arx,lstm]", "unknown family 'lstm'; allowed: arx, ensemble"),
        ("families=[ensemble]", "families has only ensemble"),
        ("models.ensemble.members=[ensemble]", "members is .*be another family"),
        ("evaluation.held_out_groups=1", "use 0 for none, or at least 2"),
        ("families=[arx,arx]", "families names a value twice"),
        ("families=arx", "families is 'arx'"),
        ("horizons_min=[30,-5]", "horizons_min is -5"),
        ("models.lstm.size=3", "models: unknown family 'lstm'"),
        ("models.hbj.ordre=3", r"unknown setting models\.hbj\.ordre.*allowed: process_order"),
        ("models.kalman.variant=best", "'plain', 'adaptive' or 'improved'"),
        ("models.hbj.carbs=search", r"models\.hbj\.carbs cannot be searched; allowed: process"),
        ("alarms.low=12 mmol/L", "alarms: urgent_low, low, high and urgent_high must rise"),
        ("seed.value=1", "seed is a value"),
        ("seed", "write KEY=VALUE"),
        ("families=[arx", "is not valid YAML"),
        ("format_version=9", "Upgrade glucast"),
    ],
)
def test_a_bad_setting_is_named_with_what_is_allowed(path, change, message):
    with pytest.raises(InputError, match=message):
        revise_params(path, [change])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\n  workers: [", "line 2: is not valid YAML"),
        ("- seed", "must hold"),
        ("format_version: 3\nnovelty: 1", "Upgrade glucast"),
        ("2024-01-01: 1", "unknown setting 2024-01-01"),
    ],
)
def test_a_bad_file_is_named(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=rf"params\.yaml.*{message}"):
        load_params(path)


@pytest.mark.parametrize(
    ("text", "changes", "written", "blends"),
    [
        ("format_version: 1\nfamilies: [arx, ensemble, gbm]", [], ["arx", "gbm"], True),
        ("format_version: 1\nfamilies: [arx, gbm]", [], ["arx", "gbm"], False),
        ("format_version: 1\nfamilies: [gbm, ensemble]", [], ["gbm", "ensemble"], True),
        ("families: [arx, gbm]\nensemble: true", ["families=[arx,lv]"], ["arx", "lv"], False),
        ("ensemble: false", ["families=[arx,lv,ensemble]"], ["arx", "lv"], True),
        ("families: [arx, lv, ensemble]", ["ensemble=false"], ["arx", "lv"], False),
        ("families: [persistence, arx]\nensemble: true", [], ["persistence", "arx"], False),
    ],
)
def test_the_ensemble_leaves_the_list_that_dvc_makes_stages_of(
    tmp_path, text, changes, written, blends
):
    path = tmp_path / "params.yaml"
    path.write_text(text)
    params, revised = revise_params(path, changes)
    assert ("ensemble" in params.families) is blends
    assert parse_yaml(revised, "")["families"] == written
    assert params.format_version == 2
    path.write_text(revised)
    assert revise_params(path, []) == (params, revised)


def test_ordinary_spellings_of_settings_are_understood(tmp_path):
    text = "input: {person: 2307, pseudonyms: no, unit: mmol/l}\r\nsplit:\r\n#  test_days: 3\r\n"
    (tmp_path / "params.yaml").write_text(text, encoding="utf-16")
    params = load_params(tmp_path / "params.yaml")
    assert (params.input.person, params.input.pseudonyms) == ("2307", False)
    assert (params.input.unit, params.split.test_days) == ("mmol/L", 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 2024-13-45", "date or number that cannot be"),
        ("seed: " + "[" * 900, "nested too deeply"),
        ("seed: " + "x" * 5000, "valid integer"),
        ("report: {unit: grains}", "'mmol/L'"),
    ],
    ids=range(4),
)
def test_an_absurd_setting_gets_a_short_message(tmp_path, text, message):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(InputError, match=message) as error:
        load_params(tmp_path / "params.yaml")
    assert len(str(error.value)) < 300


def test_reading_the_settings_runs_no_users_file_and_checking_their_families_does(path):
    path.with_name("mine.py").write_text("open(__file__ + '.ran', 'w').close()")
    path.write_text("families: [mine]\nmodels: {mine: {class: 'mine.py:Mine'}}")
    with user_families.declaring({}):
        params = load_params(path)
        revise_params(path, ["models.mine.alpha=1"])
        assert params.families == ["mine"]
        assert not path.with_name("mine.py.ran").exists()
        with pytest.raises(InputError, match=r"params\.yaml: .*mine\.py: has no class Mine"):
            check_user_families(path, params)
    assert path.with_name("mine.py.ran").exists()


def test_a_change_to_loaded_settings_does_not_reach_the_next_reader(path):
    path.write_text("models: {arx: {order: 3}}")
    load_params(path).models["arx"]["order"] = 9
    written_settings(path)["models"]["arx"]["order"] = 9
    assert load_params(path).models["arx"]["order"] == 3
    assert written_settings(path)["models"]["arx"]["order"] == 3
