"""Figures for results, variograms and cross-validations."""

from xkrige.plotting.figure_choice import plot

__all__ = ["plot"]
