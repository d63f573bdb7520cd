"""The Prefect flows, each under its name, with what launches and serves them."""

import glucast.tasks  # noqa: F401  It turns telemetry off, which must precede importing Prefect.
