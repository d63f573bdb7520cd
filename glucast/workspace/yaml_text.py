"""Parsing and writing YAML so that a user's comments survive, and so that DVC can read it."""

import io
from typing import TYPE_CHECKING, Any

from glucast.errors import InputError

if TYPE_CHECKING:
    from ruamel.yaml import YAML


def parse_yaml(text: str, source: str) -> Any:
    """Parse YAML, keeping its comments and layout. `source` names the text in an error."""
    from ruamel.yaml.error import YAMLError

    try:
        return _new_yaml().load(text)
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        line = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{source}{line}: is not valid YAML: {str(problem)[:150]}") from error
    except RecursionError:
        raise InputError(f"{source}: is nested too deeply to be settings") from None
    except ValueError as error:
        problem = str(error)[:80]
        raise InputError(f"{source}: has a date or number that cannot be: {problem}") from None


def dump_yaml(document: Any) -> str:
    """Return the text of a document that `parse_yaml` gave, with any changes made to it."""
    _use_block_style_around_colons(document)
    text = io.StringIO()
    _new_yaml().dump(document, text)
    return text.getvalue()


def _new_yaml() -> "YAML":
    from ruamel.yaml import YAML  # A forecast with no workspace never needs it.

    yaml = YAML()
    yaml.width = 200
    yaml.indent(mapping=2, sequence=4, offset=2)
    return yaml


def _use_block_style_around_colons(node: Any) -> None:
    """Write a collection without braces if any text within it has a colon.

    DVC drops the quotes around such text, and then refuses a bare colon within braces.
    """
    if hasattr(node, "fa") and _has_colon(node):  # `fa` holds the style of a parsed collection.
        node.fa.set_block_style()
        for child in _children(node):
            _use_block_style_around_colons(child)


def _has_colon(node: Any) -> bool:
    if isinstance(node, dict | list):
        return any(_has_colon(child) for child in _children(node))
    return isinstance(node, str) and ":" in node


def _children(collection: dict[Any, Any] | list[Any]) -> list[Any]:
    return list(collection.values() if isinstance(collection, dict) else collection)
