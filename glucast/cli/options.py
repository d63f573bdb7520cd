"""Arguments and options that several commands share."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from glucast.errors import InputError

if TYPE_CHECKING:
    from glucast.read_options import ReadOptions
    from glucast.units import Unit

Source = Annotated[
    str, typer.Argument(metavar="PATH", help="A file, a folder, or a Nightscout site's URL.")
]
Workdir = Annotated[Path, typer.Option(metavar="DIR", help="The workspace.")]
Read = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="What the files do not say, as in date_order=day-first."
    ),
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change params.yaml. The value is YAML."),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
UnitName = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="Show mg/dL or mmol/L. Default: as the data do."),
]
Model = Annotated[
    str | None, typer.Option(metavar="NAME", help="A family. Default: the champion, or pretrained.")
]
Policy = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="risk, kalman, threshold or trend."),
]
Patients = Annotated[
    Path | None,
    typer.Option(metavar="CSV", help="Simulate the patients of simglucose's vpatient_params.csv."),
]


def as_unit(name: str | None) -> "Unit | None":
    if name is None:
        return None
    squashed = name.lower().replace("/", "")
    if squashed not in ("mgdl", "mmol", "mmoll"):
        raise InputError(f"unknown unit {name!r}; allowed: mg/dL, mmol/L")
    return "mg/dL" if squashed == "mgdl" else "mmol/L"


def read_changes(pairs: Sequence[str] | None) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"--read {pair}: write KEY=VALUE, as in date_order=day-first")
        changes[key] = as_unit(text) if key == "unit" else text
        if key == "pseudonyms":
            changes[key] = {"true": True, "false": False}.get(text.lower(), text)
        elif key in ("grams_per_exchange", "site_days"):
            with suppress(ValueError):
                changes[key] = int(text) if text.isdigit() else float(text)
    return changes


def as_settings(pairs: Sequence[str] | None) -> list[str]:
    """`--read` as the `--set` that would keep it in params.yaml."""
    read_options(pairs)
    return [f"input.{key}={json.dumps(value)}" for key, value in read_changes(pairs).items()]


def read_options(pairs: Sequence[str] | None, params: Path | None = None) -> "ReadOptions":
    """Those of a workspace's params.yaml, if one is given, with the changes from `--read`."""
    from glucast.read_options import ReadOptions
    from glucast.settings import validated

    base = ReadOptions()
    if params:
        from glucast.workspace.params import load_group

        base = load_group(params, "input", ReadOptions)
    try:
        return validated(ReadOptions, base.model_dump() | read_changes(pairs), ())
    except InputError as error:
        raise InputError(f"--read: {error}") from None
