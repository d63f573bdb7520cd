"""A run's people: bringing their files into a workspace, and reading or simulating their data."""
