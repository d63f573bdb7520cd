"""Registered models name this module as their loader, so it stays here."""

from glucast.inference.pyfunc import load_served as _load_pyfunc

__all__ = ["_load_pyfunc"]
