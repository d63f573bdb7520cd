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
MADE_BY_METHODS = {"Risk", "Forecaster", "PersonalForecaster", "PooledForecaster"}


def public_objects(page):
    """Each name in the page's table, as `name` or `Class.name`, with what it stands for."""
    for row in page.partition("| module | names |")[2].strip().splitlines()[1:]:
        paths, spans = (re.findall(r"`(.*?)`", cell) for cell in row.split("|")[1:3])
        package = paths[0].rpartition(".")[0]
        modules = [importlib.import_module(path, package) for path in paths]
        last_class = None
        for span in (span for span in spans if re.fullmatch(r"[\w.]+", span)):
            name, _, member = span.partition(".")
            if hasattr(last_class, name):
                yield f"{last_class.__name__}.{name}", getattr(last_class, name)
            elif module := next((module for module in modules if hasattr(module, name)), None):
                found = getattr(module, name)
                last_class = found if inspect.isclass(found) else last_class
                if not member or hasattr(found, member):
                    yield span, getattr(found, member) if member else found


def arguments(name, found):
    """For each argument, field or setting: its place if it has one, and whether it is needed."""
    is_error = inspect.isclass(found) and issubclass(found, Exception)
    if not callable(found) or is_error or name in MADE_BY_METHODS:
        return {}
    listed = inspect.signature(found).parameters.values()
    return {
        argument.name: {
            "place": None if argument.kind == argument.KEYWORD_ONLY else place,
            "required": argument.default is argument.empty,
        }
        for place, argument in enumerate(listed)
        if argument.name not in PRIVATE_ARGUMENTS and argument.kind != argument.VAR_KEYWORD
    }


def flags(command):
    """A command's arguments go by their places, since a user never writes their names."""
    found, place = {}, 0
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if not names[0].startswith("-"):
            names = [f"argument {(place := place + 1)}"]
        found |= {name: {"place": None, "required": parameter.required} for name in names}
    return found


objects = dict(public_objects(Path(sys.argv[1]).read_text()))
program = typer.main.get_command(app)
commands = {name: command for name, command in program.commands.items() if not command.hidden}
surface = {
    "python": {name: arguments(name, found) for name, found in objects.items()},
    "records": [name for name, found in objects.items() if dataclasses.is_dataclass(found)],
    "families": {name: arguments(name, family(name)) for name in FAMILIES},
    "commands": {name: flags(command) for name, command in ({"": program} | commands).items()},
}
print(json.dumps(surface))
