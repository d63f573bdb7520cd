"""Storing several fitted models in one state or file, as an ensemble stores its members.

The entry `members` lists each model's family and settings as JSON. The arrays of the model at
position N in that list have keys that start with "N/".
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from glucast.models import restore_model
from glucast.models.interface.forecaster import Forecaster
from glucast.models.interface.storage import State, read_model, write_model

MEMBERS = "members"


def pack_members(models: Sequence[Forecaster]) -> State:
    """Return one state that holds all the models."""
    listing = [[model.name, model.model_dump()] for model in models]
    state = {MEMBERS: np.array(json.dumps(listing))}
    for position, model in enumerate(models):
        for key, array in model.state.items():
            state[f"{position}/{key}"] = array
    return state


def unpack_members(state: State) -> list[Forecaster]:
    """Return the models that `pack_members` put in a state."""
    member_states: dict[str, State] = defaultdict(dict)
    for key, array in state.items():
        position, _, member_key = key.partition("/")
        member_states[position][member_key] = array
    return [
        restore_model(name, settings, member_states[str(position)])
        for position, (name, settings) in enumerate(_listing(state))
    ]


def packed_families(state: State) -> list[str]:
    """Return the family of each model in a state, without loading the models."""
    return [name for name, _ in _listing(state)]


def write_members(path: Path, models: Sequence[Forecaster]) -> None:
    """Save the models in one file."""
    write_model(path, MEMBERS, {}, pack_members(models))


def read_members(path: Path) -> list[Forecaster]:
    """Load the models that `write_members` saved."""
    _, _, state = read_model(path)
    return unpack_members(state)


def _listing(state: State) -> list[tuple[str, dict[str, Any]]]:
    """Return the family and the settings of each model in a state."""
    return json.loads(str(state[MEMBERS]))
