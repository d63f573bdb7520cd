"""The Prefect flows, and the code that launches and serves them."""
