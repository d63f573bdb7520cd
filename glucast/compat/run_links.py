"""The link to a run that release 17a03ec wrote into each registered version's description."""

import re
from collections.abc import Callable

RUN_LINK = re.compile(r"\[(?P<text>[^\n]*)\]\(#/experiments/\w+/runs/(?P<run_id>\w+)\)")


def without_dead_run_links(description: str, run_exists: Callable[[str], bool]) -> str:
    """Replace each link to a run that has been deleted with the link's plain text."""

    def link_or_text(link: re.Match[str]) -> str:
        return link[0] if run_exists(link["run_id"]) else link["text"]

    return RUN_LINK.sub(link_or_text, description)
