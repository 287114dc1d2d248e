"""A target of polygons: a cell for each, and a second target of the points that stand for them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
import xarray as xr

from xkrige.errors import InputError
from xkrige.io.array_blocks import of_role, with_role
from xkrige.io.frame_targets import FEATURE, GEOMETRY, columns_of, polygons_of, without_polygons
from xkrige.io.polygon_pieces import Fineness, Pieces, cut_into_pieces
from xkrige.io.sample_spacing import SampleSpacing
from xkrige.io.samples import SampleTable
from xkrige.io.shapes import usable_shapes
from xkrige.io.target_matching import make_target
from xkrige.io.targets import PolygonPoints, Target

# Of its polygon, for any piece. A raster varies between the samples, and needs more points.
_GREATEST_SHARE = 1 / 30
_GREATEST_SHARE_WITH_RASTERS = 1 / 500
_POLYGONS_IN_BLOCK = 1000
# Any number would do that is unlikely to be a value.
_FOR_NO_VALUE = -np.pi


def make_polygon_target(
    dataset: xr.Dataset, table: SampleTable, covariates: Sequence[str], mask: object
) -> Target:
    """As `make_target`, for a Dataset that `has_polygons`. The mask takes or leaves each whole."""
    if table.space.dimensions != 2:
        raise InputError(
            f"Polygons need samples with just x and y, but these have {table.axes.names}. Name two "
            "with coords=, or krige blocks on a grid."
        )
    if dataset.variables[GEOMETRY].dims != (FEATURE,):
        raise InputError(
            f"The target's polygons must lie along {FEATURE!r}. Choose a single one with a list, "
            f"as in isel({FEATURE}=[0])."
        )
    features = make_target(without_polygons(dataset), table, mask=mask)
    turn = 360 / features.axes.scales[0] if features.axes.space.is_sphere else None
    shapes = usable_shapes(polygons_of(dataset), turn)
    greatest_share = _GREATEST_SHARE_WITH_RASTERS if table.rasters else _GREATEST_SHARE
    fineness = Fineness(greatest_share, SampleSpacing(table))
    pieces = cut_into_pieces(shapes, features.locator, fineness)
    points = _points_of(features, pieces, covariates)
    starts = np.searchsorted(pieces.polygons, np.arange(len(shapes) + 1))
    # A store knows its call by these fields, so they stand in for those of the points.
    fields = {**features.fields, ("point_count", 0): xr.Variable(FEATURE, np.diff(starts))}
    for role in ("covariate", "domains"):
        sums = [_sums(variable, starts) for variable in of_role(points.fields, role)]
        fields |= with_role(role, sums)
    return replace(
        features,
        dataset=features.dataset.assign_coords({GEOMETRY: dataset.variables[GEOMETRY]}),
        fields=fields,
        polygons=PolygonPoints(points, starts),
    )


def _points_of(features: Target, pieces: Pieces, covariates: Sequence[str]) -> Target:
    """Each point has the values of its polygon's columns."""
    table = features.table
    dataset = features.dataset.drop_vars(FEATURE, errors="ignore")
    needed = {*covariates, table.options.domains, table.options.time, *features.axes.names}
    needed |= {classes.name for classes in table.classes}
    dataset = dataset.drop_vars([name for name in columns_of(dataset) if name not in needed])
    dataset = dataset.isel({FEATURE: pieces.polygons})
    for name, values in zip(features.axes.names, pieces.centroids.T, strict=True):
        dataset = dataset.assign_coords({name: dataset.variables[name].copy(data=values.copy())})
    points = make_target(dataset, table, covariates)
    shares = pieces.areas / np.bincount(pieces.polygons, pieces.areas)[pieces.polygons]
    fields = dict(points.fields)
    for role, values in {"polygon": pieces.polygons, "share": shares, "area": pieces.areas}.items():
        fields[role, 0] = xr.Variable(FEATURE, values)
    for mask in of_role(features.fields, "mask"):
        fields["mask", 0] = mask.isel({FEATURE: pieces.polygons}, missing_dims="ignore")
    return replace(points, fields=fields)


def _sums(variable: xr.Variable, starts: np.ndarray) -> xr.Variable:
    """A number for each polygon that changes with any of its points'. A lazy one stays lazy."""
    if FEATURE not in variable.dims:
        return variable
    variable = variable.transpose(..., FEATURE)
    if variable.chunks is None:
        return xr.Variable(variable.dims, _sums_of_block(starts, variable.values))
    blocks = []
    for first in range(0, len(starts) - 1, _POLYGONS_IN_BLOCK):
        own = starts[first : first + _POLYGONS_IN_BLOCK + 1]
        block = variable.data[..., own[0] : own[-1]].rechunk({variable.ndim - 1: -1})
        chunks = (*block.chunks[:-1], (len(own) - 1,))
        add_up = partial(_sums_of_block, own - own[0])
        blocks.append(block.map_blocks(add_up, chunks=chunks, meta=np.zeros((0,) * block.ndim)))
    return xr.Variable(variable.dims, da.concatenate(blocks, axis=-1))


def _sums_of_block(starts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each point has a factor of its own, so that no two can exchange their values unnoticed."""
    numbers = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    factors = np.sqrt(2 + np.arange(len(numbers)) - starts[numbers])
    is_known = np.isfinite(values)
    terms = np.where(is_known, values, _FOR_NO_VALUE) * factors
    sums = np.zeros((len(starts) - 1, *values.shape[:-1]))
    np.add.at(sums, numbers, np.moveaxis(terms, -1, 0))  # It adds in one order, whatever the shape.
    has_any = np.logical_or.reduceat(is_known, starts[:-1], axis=-1)
    return np.where(has_any, np.moveaxis(sums, 0, -1), np.nan)
