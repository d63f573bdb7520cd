"""A module for each stage of dvc.yaml. Its `run` function reads files and writes files."""
