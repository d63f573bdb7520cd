"""A module for each family, which names its class `FAMILY`."""
