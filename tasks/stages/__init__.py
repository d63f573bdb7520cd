"""A module for each stage of dvc.yaml, with a function `run` that reads and writes its files."""
