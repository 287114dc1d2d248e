"""What a panel needs beside its values: the coordinates to draw along, and the samples."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.frame_targets import has_polygons
from xkrige.io.metadata import axes_of_result
from xkrige.plotting.map_slice import MapSlice
from xkrige.plotting.paper_axes import span, true_aspect
from xkrige.plotting.polygon_maps import polygon_coordinates
from xkrige.plotting.sample_marks import SampleMarks, sample_marks
from xkrige.plotting.sections import ObliqueSlice, is_near_levels

# In inches: the most that a map takes, and what its labels and its colour bar add.
_MAP_WIDTH = 4.0
_WIDE_MAP_WIDTH = 7.5
_MAP_HEIGHT = 4.6
_MARGINS = (1.9, 0.9)
_LEAST_WIDTH = 1.6
_TITLE_HEIGHT = 0.3
# Heights over widths: of a panel that is not to scale, and of one that counts as wide.
_STRETCHED_SHAPE = 0.6
_WIDE_SHAPE = 0.55


class Overlays(NamedTuple):
    """What the user asked to have drawn over the maps."""

    samples: xr.Dataset | None
    hillshade: bool


class View(NamedTuple):
    """One slice as it is drawn."""

    coordinates: list[xr.DataArray]  # one for a profile, and two for a map or a section
    marks: SampleMarks | None
    hillshade: bool

    @property
    def _height_to_width(self) -> float:
        if len(self.coordinates) > 1 and (aspect := true_aspect(*self.coordinates)):
            x, y = self.coordinates
            return aspect * span(y) / span(x)
        return _STRETCHED_SHAPE

    @property
    def is_wide(self) -> bool:
        """Whether its panels are better set one above another."""
        return self._height_to_width < _WIDE_SHAPE

    def size_of_panels(self, rows: int, columns: int) -> tuple[float, float]:
        """The width and height, in inches, that so many panels of these cells need."""
        widest = _WIDE_MAP_WIDTH if self.is_wide and columns == 1 else _MAP_WIDTH
        width = float(np.clip(_MAP_HEIGHT / self._height_to_width, _LEAST_WIDTH, widest))
        height = float(np.clip(width * self._height_to_width, 1, _MAP_HEIGHT))
        return (width + _MARGINS[0]) * columns, (height + _MARGINS[1]) * rows + _TITLE_HEIGHT


def view_of(shown: MapSlice, overlays: Overlays) -> View:
    """A level or a section has only the samples that lie in it."""
    axis_names = axes_of_result(shown.whole)
    oblique = ObliqueSlice.of(shown, axis_names)
    coordinates = oblique.coordinates() if oblique else _varying_axes(shown.dataset, axis_names)
    if overlays.samples is None:
        return View(coordinates, None, overlays.hillshade)
    marks = sample_marks(overlays.samples, shown)
    if oblique:
        is_near, places = oblique.located(marks.places)
        marks = marks._replace(places=places)
    else:
        is_near = is_near_levels(shown, marks.places)
    return View(coordinates, marks.where(is_near), overlays.hillshade)


def _varying_axes(cells: xr.Dataset, axis_names: Sequence[str]) -> list[xr.DataArray]:
    coordinates = [cells[name] for name in axis_names if cells[name].ndim > 0]
    if not coordinates:
        raise InputError("A single cell makes no picture. Print it instead.")
    return polygon_coordinates(cells, axis_names) if has_polygons(cells) else coordinates[:2]
