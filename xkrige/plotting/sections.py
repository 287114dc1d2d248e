"""Which samples lie in a slice of a volume, and where a slice that follows no axis is drawn."""

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.io.coordinates import sample_axes
from xkrige.models.space import EARTH_RADIUS
from xkrige.plotting.map_slice import MapSlice, spatial_dims_of

DISTANCE = "distance along the section"

# A slice without neighbours takes the samples within this share of their spread across it.
_USUAL_REACH = 0.05
_KILOMETRES_IN_DEGREE = math.radians(EARTH_RADIUS) / 1000
# A slice that dips more steeply than 45° is drawn from the side, and any other from above.
_STEEP = math.sqrt(0.5)

Places = Mapping[Hashable, np.ndarray]


def is_near_levels(shown: MapSlice, places: Places) -> np.ndarray:
    """Whether each place is nearer to the slice than to the next, along the axes that it fixes."""
    is_near = np.ones(len(next(iter(places.values()))), bool)
    for name, along in places.items():
        if shown.dataset[name].ndim == 0 and len(along):
            low, high = _interval(float(shown.dataset[name]), shown.whole[name], along)
            is_near &= (low <= along) & (along <= high)
    return is_near


def _interval(level: float, axis: xr.DataArray, of_samples: np.ndarray) -> tuple[float, float]:
    """Halfway to the levels on either side. The outermost reach as far out as they reach in."""
    gaps = np.unique(axis.values) - level
    below, above = -gaps[gaps < 0][-1:], gaps[gaps > 0][:1]
    halves = np.concatenate([below, above]) / 2
    if not len(halves):
        halves = np.array([_USUAL_REACH * np.ptp(of_samples)])
    return level - halves[0], level + halves[-1]


class _Frames(NamedTuple):
    """For each cell of a slice, its place and its steps to the next row and the next column."""

    centres: np.ndarray
    by_row: np.ndarray
    by_column: np.ndarray

    @property
    def normals(self) -> np.ndarray:
        normals = np.cross(self.by_row, self.by_column)
        lengths = np.linalg.norm(normals, axis=-1, keepdims=True)
        return normals / np.where(lengths > 0, lengths, np.nan)


class ObliqueSlice:
    """A grid of cells along which x, y and z all vary, as in a section of a rotated model."""

    def __init__(self, shown: MapSlice, axis_names: Sequence[str]) -> None:
        self._shown = shown
        self._names = list(axis_names)
        self._dims = spatial_dims_of(shown.dataset, axis_names)
        axes = sample_axes(shown.dataset, None, axis_names)
        self._is_sphere = axes.space.is_sphere
        self._scales = np.array(axes.scales)
        if self._is_sphere:
            latitude = math.radians(float(shown.dataset[axis_names[1]].mean()) * axes.scales[1])
            degree = _KILOMETRES_IN_DEGREE
            self._scales *= [degree * math.cos(latitude), degree, 1 / 1000]
        centres = self._points_of(shown.dataset)
        self._frames = _Frames(centres, *np.gradient(centres, axis=(0, 1)))
        self.is_steep = bool(np.nanmean(np.abs(self._frames.normals[..., 2])) < _STEEP)

    @classmethod
    def of(cls, shown: MapSlice, axis_names: Sequence[str]) -> "ObliqueSlice | None":
        """None for any other slice."""
        cells = shown.dataset
        varying = [name for name in axis_names if cells[name].ndim > 0]
        sizes = [cells.sizes[dim] for dim in spatial_dims_of(cells, axis_names)]
        is_oblique = len(varying) == 3 and len(sizes) == 2 and min(sizes) > 1
        return cls(shown, axis_names) if is_oblique else None

    def coordinates(self) -> list[xr.DataArray]:
        """What is drawn to the right, and what upward."""
        x, y, z = (self._shown.dataset[name] for name in self._names)
        if not self.is_steep:
            return [x, y]
        units = "km" if self._is_sphere else x.attrs.get("units")
        attributes = {} if units is None else {"units": units}
        return [
            xr.DataArray(self._distances(), dims=self._dims, name=DISTANCE, attrs=attributes),
            z,
        ]

    def located(self, places: Places) -> tuple[np.ndarray, Places]:
        """Whether each place lies in the slice, and the places with their distances along it."""
        from scipy.spatial import KDTree

        points = np.column_stack([places[name] for name in self._names]) * self._scales
        frames = _Frames(*(part.reshape(-1, 3) for part in self._frames))
        usable = np.flatnonzero(np.isfinite(frames.normals + frames.centres).all(axis=1))
        nearest = usable[KDTree(frames.centres[usable]).query(points)[1]]
        at = _Frames(*(part[nearest] for part in frames))
        offsets = points - at.centres
        across = (offsets * at.normals).sum(axis=1)
        low, high = self._reach(nearest, at, across)
        along = self._distances().ravel()[nearest] + (offsets * self._strikes()[nearest]).sum(
            axis=1
        )
        return (low <= across) & (across <= high), {**places, DISTANCE: along}

    def _reach(
        self, nearest: np.ndarray, at: _Frames, across: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """How far the slice reaches on each side of some cells: halfway to the next slices."""
        halves = []
        for cells in self._shown.neighbours(self._names):
            steps = self._points_of(cells).reshape(-1, 3)[nearest] - at.centres
            halves.append((steps * at.normals).sum(axis=1) / 2)
        if not halves:
            halves.append(np.full(len(across), _USUAL_REACH * np.ptp(across) if len(across) else 0))
        if len(halves) == 1:
            halves.append(-halves[0])
        return np.min(halves, axis=0), np.max(halves, axis=0)

    def _points_of(self, cells: xr.Dataset) -> np.ndarray:
        """Rows by columns by (x, y, z), in one unit."""
        sizes = {dim: cells.sizes[dim] for dim in self._dims}
        axes = [cells[name].variable.set_dims(sizes).values for name in self._names]
        return np.stack(axes, axis=-1) * self._scales

    def _strike_axis(self) -> int:
        """Whether the rows, 0, or the columns, 1, follow one another more nearly on the level."""
        climbs = [
            np.nansum(np.abs(steps[..., 2])) / np.nansum(np.linalg.norm(steps, axis=-1))
            for steps in (self._frames.by_row, self._frames.by_column)
        ]
        return int(np.argmin(climbs))

    def _strikes(self) -> np.ndarray:
        """At each cell, the level unit vector in which the distance grows."""
        steps = (self._frames.by_row, self._frames.by_column)[self._strike_axis()]
        level = steps.reshape(-1, 3) * [1, 1, 0]
        lengths = np.linalg.norm(level, axis=1, keepdims=True)
        return level / np.where(lengths > 0, lengths, 1)

    def _distances(self) -> np.ndarray:
        """From the first cell. They follow every bend of a section, such as a ship's track."""
        axis = self._strike_axis()
        centres = np.moveaxis(self._frames.centres, axis, 0)
        steps = np.linalg.norm(np.diff(centres[..., :2], axis=0), axis=-1)
        # In a model that plunges, each row of the section starts a little further along.
        starts = (centres[0] - centres[0, 0]) @ self._strikes()[0]
        distances = np.nancumsum(np.vstack([starts, steps]), axis=0)
        return np.moveaxis(distances, 0, axis)
