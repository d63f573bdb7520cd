"""YAML that keeps a person's comments, and that DVC can read."""

import io
from copy import deepcopy
from functools import lru_cache
from typing import Any

from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap, CommentedSeq
from ruamel.yaml.error import YAMLError

from glucast.errors import InputError


def parse_yaml(text: str, source: str) -> Any:
    """Parse so that comments and layout survive `dump_yaml`."""
    try:
        return deepcopy(_parsed(text))
    except YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        place = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{source}{place}: is not valid YAML: {str(problem)[:150]}") from error
    except RecursionError:
        raise InputError(f"{source}: is nested too deeply to be settings") from None
    except ValueError as error:
        raise InputError(
            f"{source}: has a date or number that cannot be: {str(error)[:80]}"
        ) from None


@lru_cache(maxsize=8)
def _parsed(text: str) -> Any:
    """Each stage reads the settings several times."""
    return YAML().load(text)


def dump_yaml(document: Any) -> str:
    yaml, text = YAML(), io.StringIO()
    _unbrace(document)
    yaml.width = 200
    yaml.indent(mapping=2, sequence=4, offset=2)
    yaml.dump(document, text)
    return text.getvalue()


def _unbrace(node: Any) -> bool:
    """DVC refuses a bare colon within braces, and drops quotes. Gives whether there is a colon."""
    if not isinstance(node, CommentedMap | CommentedSeq):
        return isinstance(node, str) and ":" in node
    if found := sum(map(_unbrace, node.values() if isinstance(node, dict) else node)):
        node.fa.set_block_style()
    return bool(found)
