"""Upgrading version 1 of params.yaml, which release 20921c5 wrote."""

from typing import Any


def upgrade_format_version(document: dict[str, Any]) -> None:
    """Mark a document of version 1 as version 2, once the ensemble has left its `families`.

    That is the only difference between them. It needs no code here, since `--set families=[...]`
    may name the ensemble too.
    """
    if document.get("format_version") == 1:
        document["format_version"] = 2
