"""A module for each family, which names its class `FAMILY`.

Checking params.yaml imports them all. So they import a slow library only where they use it, as a
plain `import scipy` does for its parts.
"""
