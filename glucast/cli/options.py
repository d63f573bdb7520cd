"""The arguments and options that several commands share, and the parsing of their values."""

import json
from collections.abc import Sequence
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
    """Parse the name of a unit of glucose, in any case and with or without its slash."""
    if name is None:
        return None
    letters = name.lower().replace("/", "")
    if letters == "mgdl":
        return "mg/dL"
    if letters in ("mmol", "mmoll"):
        return "mmol/L"
    raise InputError(f"unknown unit {name!r}; allowed: mg/dL, mmol/L")


def read_options(pairs: Sequence[str] | None, params: Path | None = None) -> "ReadOptions":
    """Apply `--read KEY=VALUE` to the `input` settings of a params.yaml, or to the defaults."""
    from glucast.read_options import ReadOptions
    from glucast.settings import validate_settings

    options = ReadOptions()
    if params:
        from glucast.workspace.params import load_group

        options = load_group(params, "input", ReadOptions)
    try:
        return validate_settings(ReadOptions, options.model_dump() | _parse_pairs(pairs), ())
    except InputError as error:
        raise InputError(f"--read: {error}") from None


def read_options_as_changes(pairs: Sequence[str] | None) -> list[str]:
    """Turn each `--read KEY=VALUE` into the `--set` that keeps it in params.yaml."""
    read_options(pairs)  # An error must name `--read`, which is what the user wrote.
    return [f"input.{key}={json.dumps(value)}" for key, value in _parse_pairs(pairs).items()]


def _parse_pairs(pairs: Sequence[str] | None) -> dict[str, Any]:
    values = {}
    for pair in pairs or ():
        key, equals_sign, text = (part.strip() for part in pair.partition("="))
        if not equals_sign:
            raise InputError(f"--read {pair}: write KEY=VALUE, as in date_order=day-first")
        values[key] = _parse_value(key, text)
    return values


def _parse_value(key: str, text: str) -> Any:
    """Convert text to the type of its option. Text that does not fit is left for validation."""
    if key == "unit":
        return as_unit(text)
    if key == "pseudonyms":
        return {"true": True, "false": False}.get(text.lower(), text)
    if key in ("grams_per_exchange", "site_days"):
        try:
            return int(text) if text.isdigit() else float(text)
        except ValueError:
            return text
    return text
