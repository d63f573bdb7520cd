"""The Prefect flows, the code that launches them, and the servers that they need."""
