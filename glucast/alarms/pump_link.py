"""How long the pump has not been heard from."""

import numpy as np

from glucast.arrays import Floats
from glucast.recording import Recording


def pump_silence_min(recording: Recording) -> Floats:
    """As the input reports the pump's link, or NaN where it does not.

    An unknown basal rate is no silence. Exports leave the rate out while the schedule runs, in
    automatic mode, and after the pump's last upload.
    """
    if recording.pump_silence_min is None:
        return np.full(len(recording), np.nan)
    return recording.pump_silence_min
