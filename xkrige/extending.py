"""The classes from which to derive a structure or a method of your own, and those that they meet.

The manual's architecture page has a recipe for each.
"""

from xkrige.methods.base import Method
from xkrige.methods.moving_window import MovingWindowMethod, Neighbours
from xkrige.models.structures import BoundedStructure
from xkrige.system.job import Job
from xkrige.system.outputs import Dimension, Output, Units
from xkrige.system.points import Cells, Estimator, Fields, Samples
from xkrige.system.sources import FitData, SampleView

__all__ = [
    "BoundedStructure",
    "Cells",
    "Dimension",
    "Estimator",
    "Fields",
    "FitData",
    "Job",
    "Method",
    "MovingWindowMethod",
    "Neighbours",
    "Output",
    "SampleView",
    "Samples",
    "Units",
]
