"""Prefect flows, and the server that they report to."""

import glucast.tasks  # noqa: F401  It turns telemetry off, which must precede importing Prefect.
