"""glucast, killed at an exact point: python killing.py MODULE FUNCTION CALL ARGUMENTS...

It prints a line for each call of the function, and gets SIGKILL as call number CALL begins.
"""

import importlib
import itertools
import signal
import sys

from glucast.cli.app import main

if __name__ == "__main__":
    module_name, name, fatal = sys.argv[1:4]
    del sys.argv[1:4]
    module = importlib.import_module(f"glucast.tasks.{module_name}")
    original, calls = getattr(module, name), itertools.count(1)

    def watched(*arguments, **options):
        if next(calls) == int(fatal):
            signal.raise_signal(signal.SIGKILL)
        print("called", flush=True)
        return original(*arguments, **options)

    setattr(module, name, watched)
    main()
