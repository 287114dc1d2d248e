"""Polygons as a filled map."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import Collection, PathCollection
from matplotlib.path import Path

from xkrige.errors import optional_module
from xkrige.io.coordinates import sample_axes
from xkrige.io.frame_targets import polygons_of
from xkrige.io.shapes import usable_shapes
from xkrige.plotting.map_layers import Layer

# The coordinate that takes the shapes to where they are drawn.
SHAPES = "drawn_shapes"

# Beyond so many polygons, their outlines would hide their colours.
_MAX_OUTLINED = 3000


def polygon_coordinates(shown: xr.Dataset, axis_names: Sequence[str]) -> list[xr.DataArray]:
    """The least and the greatest x and y of each polygon, with its shape as a coordinate."""
    shapely = optional_module("shapely", "gis", "A map of polygons")
    axes = sample_axes(shown, None, axis_names)
    turn = 360 / axes.scales[0] if axes.space.is_sphere else None
    shapes = usable_shapes(polygons_of(shown), turn)
    bounds = shapely.bounds(shapes)
    return [
        xr.DataArray(
            bounds[:, axis::2],
            coords={SHAPES: ("polygon", shapes)},
            dims=("polygon", "end"),
            name=name,
            attrs=shown[name].attrs,
        )
        for axis, name in enumerate(axis_names)
    ]


def fill_polygons(axes: Axes, shapes: np.ndarray, layer: Layer) -> Collection:
    """Small polygons lie over large ones. One that has no value is grey."""
    import shapely

    order = np.argsort(-shapely.area(shapes), kind="stable")
    filled = PathCollection(
        [_outline(shape) for shape in shapes[order]],
        cmap=colormaps[layer.colour_map].with_extremes(bad="0.85"),
        edgecolors="0.25",
        linewidths=0.4 if len(shapes) <= _MAX_OUTLINED else 0,
    )
    filled.set_array(layer.array.values[order])
    filled.set_clim(layer.lowest, layer.highest)
    axes.add_collection(filled, autolim=False)
    axes.update_datalim(shapely.total_bounds(shapes).reshape(2, 2))
    axes.autoscale_view()
    return filled


def _outline(shape: object) -> Path:
    """In the normal form a hole runs the other way round, which leaves it unfilled."""
    import shapely

    rings = shapely.get_rings(shapely.get_parts(shapely.normalize(shape)))
    paths = [Path(shapely.get_coordinates(ring), closed=True) for ring in rings]
    return Path.make_compound_path(*paths)
