"""Following a live source of readings, and sending its alarms to a phone."""
