"""Print, as JSON, what the installed glucast has for each name that a docs/usage.md makes public.

Run it with that page's path. A name that the code lacks is simply not printed.
"""

import dataclasses
import importlib
import inspect
import json
import re
import sys
from pathlib import Path

import typer.main

from glucast.cli.app import app
from glucast.models import FAMILIES, family

PRIVATE_ARGUMENTS = {"self", "observer"}
PRIVATE_CONSTRUCTORS = {"Risk", "Forecaster", "PersonalForecaster", "PooledForecaster"}
"""A user gets these from a method, or extends them, and never calls the class itself."""


def public_objects(page):
    """Map each name in the page's table, as `name` or `Class.name`, to what it stands for."""
    objects = {}
    for row in page.partition("| module | names |")[2].strip().splitlines()[1:]:
        module_cell, names_cell = row.split("|")[1:3]
        paths = re.findall(r"`(.*?)`", module_cell)
        package = paths[0].rpartition(".")[0]  # Any further paths are relative to the first.
        modules = [importlib.import_module(path, package) for path in paths]
        code_spans = re.findall(r"`(.*?)`", names_cell)
        names = [span for span in code_spans if re.fullmatch(r"[\w.]+", span)]
        objects.update(objects_in_row(modules, names))
    return objects


def objects_in_row(modules, dotted_names):
    """Yield each name with its object. A name that follows a class may be that class's member."""
    last_class = None
    for dotted_name in dotted_names:
        name, _, member = dotted_name.partition(".")
        if hasattr(last_class, name):
            yield f"{last_class.__name__}.{name}", getattr(last_class, name)
            continue
        candidates = [getattr(module, name) for module in modules if hasattr(module, name)]
        if not candidates:
            continue
        value = candidates[0]
        if inspect.isclass(value):
            last_class = value
        if not member:
            yield name, value
        elif hasattr(value, member):
            yield dotted_name, getattr(value, member)


def arguments(name, value):
    """For each argument, field or setting: its position if it has one, and whether it is needed."""
    is_error = inspect.isclass(value) and issubclass(value, Exception)
    if not callable(value) or is_error or name in PRIVATE_CONSTRUCTORS:
        return {}
    parameters = inspect.signature(value).parameters.values()
    return {
        parameter.name: {
            "position": None if parameter.kind == parameter.KEYWORD_ONLY else position,
            "required": parameter.default is parameter.empty,
        }
        for position, parameter in enumerate(parameters)
        if parameter.name not in PRIVATE_ARGUMENTS and parameter.kind != parameter.VAR_KEYWORD
    }


def flags(command):
    """The same for a command. Its arguments are numbered, since a user never writes their names."""
    descriptions, argument_count = {}, 0
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if not names[0].startswith("-"):
            argument_count += 1
            names = [f"argument {argument_count}"]
        for name in names:
            descriptions[name] = {"position": None, "required": parameter.required}
    return descriptions


def public_api(page):
    """Describe the Python names, families and commands. The command "" is the program itself."""
    objects = public_objects(page)
    program = typer.main.get_command(app)
    commands = {name: command for name, command in program.commands.items() if not command.hidden}
    commands[""] = program
    return {
        "python": {name: arguments(name, value) for name, value in objects.items()},
        "dataclasses": [name for name, value in objects.items() if dataclasses.is_dataclass(value)],
        "families": {name: arguments(name, family(name)) for name in FAMILIES},
        "commands": {name: flags(command) for name, command in commands.items()},
    }


if __name__ == "__main__":
    print(json.dumps(public_api(Path(sys.argv[1]).read_text())))
