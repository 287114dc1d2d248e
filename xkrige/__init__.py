"""Kriging for xarray."""

from xkrige.errors import InputError, KrigingWarning

__all__ = ["InputError", "KrigingWarning"]
