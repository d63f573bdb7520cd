"""Several models in one state, as an ensemble keeps its members."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from glucast.models import restored
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.storage import State, read_model, write_model

NAME = "members"


def packed(models: Sequence[Forecaster]) -> State:
    state = {NAME: np.array(json.dumps([[model.name, model.model_dump()] for model in models]))}
    for number, model in enumerate(models):
        state |= {f"{number}/{key}": value for key, value in model.state.items()}
    return state


def unpacked(state: State) -> list[Forecaster]:
    states: dict[str, State] = {}
    for key, value in state.items():
        number, _, own_key = key.partition("/")
        states.setdefault(number, {})[own_key] = value
    return [
        restored(name, settings, states.get(str(number), {}))
        for number, (name, settings) in enumerate(json.loads(str(state[NAME])))
    ]


def write_members(path: Path, models: Sequence[Forecaster]) -> None:
    write_model(path, NAME, {}, packed(models))


def read_members(path: Path) -> list[Forecaster]:
    return unpacked(read_model(path)[2])
