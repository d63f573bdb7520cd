"""Check that the installed `glucast watch` reports a low from a stand-in for a Nightscout site."""

import os
import subprocess
import sys
import threading
import time
from pathlib import Path

from nightscout_site import serving

TIMEOUT_S = 120

with serving() as site:
    site.add_readings(time.time(), list(range(160, 58, -3)))
    watch = subprocess.Popen(
        [Path(sys.executable).with_name("glucast"), "watch", site.url, "--json"],
        env=os.environ | {"no_proxy": "127.0.0.1", "GLUCAST_NOTIFY": "", "NIGHTSCOUT_TOKEN": ""},
        stdout=subprocess.PIPE,
        text=True,
    )
    deadline = threading.Timer(TIMEOUT_S, watch.kill)
    deadline.start()
    awaited = {"Glucose is low", "predicted_mgdl"}
    for line in watch.stdout:
        awaited = {text for text in awaited if text not in line}
        if not awaited:
            break
    deadline.cancel()
    watch.terminate()
    watch.wait()

if awaited:
    sys.exit(f"glucast watch never printed: {', '.join(awaited)}")
print("glucast watch gave a forecast and announced the low.")
