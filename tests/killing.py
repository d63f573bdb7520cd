"""Run glucast, and kill it at an exact point: python killing.py PATTERN COUNT ARGUMENTS...

It gets SIGKILL just as it opens for writing, for the COUNTth time, a file whose path matches the
shell pattern PATTERN.
"""

import itertools
import os
import signal
import sys
from fnmatch import fnmatch

from glucast.cli.app import main


def kill_before_writing(pattern, fatal_count):
    """Watch every file that this process opens, through Python's audit events."""
    write_counter = itertools.count(1)

    def on_event(event, details):
        if event != "open":
            return
        path, _, flags = details
        is_match = flags & (os.O_WRONLY | os.O_RDWR) and fnmatch(str(path), pattern)
        if is_match and next(write_counter) == fatal_count:
            signal.raise_signal(signal.SIGKILL)

    sys.addaudithook(on_event)


if __name__ == "__main__":
    kill_before_writing(pattern=sys.argv.pop(1), fatal_count=int(sys.argv.pop(1)))
    main()
