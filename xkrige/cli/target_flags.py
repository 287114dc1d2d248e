"""The target and the mask that the flags describe."""

from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

import xkrige as xk
from xkrige.calls.polygon_files import is_feature_file, read_features
from xkrige.cli.covariate_flags import rasters_from_flags
from xkrige.cli.flags import Keywords
from xkrige.cli.reader_flags import reader_keywords
from xkrige.cli.time_flags import at_times, has_target_times, time_name, times_from_flags
from xkrige.errors import InputError
from xkrige.io.coordinates import sample_axes
from xkrige.io.crs import find_crs, with_crs
from xkrige.io.names import USUAL_NAMES, simplified
from xkrige.io.rasters.raster_targets import is_gdal_raster, open_bands
from xkrige.io.reading import is_grid_file
from xkrige.io.reading.coordinate_columns import names_with_attribute
from xkrige.io.reading.coordinate_names import vertical_partner
from xkrige.io.reading.dates import AmbiguousDateError
from xkrige.io.sample_times import shared_times
from xkrige.io.target_matching import as_dataset
from xkrige.io.targets import TargetLike
from xkrige.models.checks import listed
from xkrige.storing.files import file_kind

_AXIS_KEYWORDS = ("x", "y", "z")
_TEXT_KEYWORDS = ("encoding", "delimiter", "decimal", "dayfirst")


def has_target_flags(options: Namespace) -> bool:
    """Whether any flag speaks of a target's cells."""
    flags = (options.spacing, options.like, options.bounds, options.mask, options.max_distance)
    return any(flag is not None for flag in flags) or has_target_times(options)


def target_from_flags(
    options: Namespace, samples: xr.Dataset, covariate_names: Sequence[str]
) -> TargetLike:
    """The cells. With a time axis, their times are the flags', their own, or the samples'."""
    places = _places(options, samples, covariate_names)
    time = time_name(options, samples)
    if time is None:
        return places
    target = _with_time_like_samples(as_dataset(places), time)
    if has_target_times(options):
        wanted = [*covariate_names, options.domains]
        return at_times(target, times_from_flags(options, samples, time), wanted)
    if time in target.variables:
        return target
    axis_names = sample_axes(samples, None, options.coords).names
    return target.assign_coords({time: shared_times(samples, axis_names, time)})


def _with_time_like_samples(target: xr.Dataset, time: str) -> xr.Dataset:
    """Dates under another name are the cells' times, if the target has no others."""
    names = [name for name in target.variables if simplified(name) == simplified(time)]
    names = names or [name for name in target.variables if target[name].dtype.kind == "M"]
    if time in target.variables or not names:
        return target
    if len(names) > 1:
        raise InputError(f"--like has dates in {listed(names)}. Rename one of them to {time!r}.")
    return target.rename({names[0]: time})


def _places(options: Namespace, samples: xr.Dataset, covariate_names: Sequence[str]) -> TargetLike:
    """The grid within --bounds, the cells of --like, or else a grid that covers the samples."""
    spacing = options.spacing
    if spacing is not None and len(spacing) == 1:
        spacing = spacing[0]
    if options.bounds is not None:
        return _grid_within_bounds(options.bounds, spacing, samples, options.coords)
    if options.like and Path(options.like).exists() and is_feature_file(options.like):
        return read_features(options.like)
    if options.like:
        # The domains follow the covariates among the bands of a raster.
        domains = [options.domains] if options.domains else []
        names = list(dict.fromkeys([*covariate_names, *domains]))
        names = [name for name in names if name not in rasters_from_flags(options)]
        target = _table_with_times(options) if options.space_time else None
        if target is None:
            target = _open_target(options.like, names, samples, reader_keywords(options))
        return _with_z_like_samples(target, samples, options.coords)
    return samples.krige.grid(spacing, coords=options.coords)


def mask_from_flags(
    options: Namespace, samples: xr.Dataset, name: str, target: TargetLike
) -> xr.DataArray | None:
    """The cells that pass --mask and --max-distance, or None if there is neither."""
    if not options.mask and options.max_distance is None:
        return None
    is_hull = options.mask == "hull"
    return samples.krige.mask(
        target,
        polygon=None if is_hull else options.mask,
        hull=is_hull,
        distance=options.max_distance,
        name=name,
        coords=options.coords,
    )


def _grid_within_bounds(
    bounds: list[float],
    spacing: float | list[float] | None,
    samples: xr.Dataset,
    coords: list[str] | None,
) -> xr.Dataset:
    # The smallest grid over the samples has their coordinates' names and attributes, and their CRS.
    template = samples.krige.grid(shape=2, coords=coords)
    extents = list(zip(bounds[::2], bounds[1::2], strict=False))
    has_every_edge = len(bounds) == 2 * len(template.dims)
    if not spacing or not has_every_edge or any(lower >= upper for lower, upper in extents):
        raise InputError(
            "--bounds needs --spacing, and each axis's least then greatest: XMIN XMAX YMIN YMAX."
        )
    grid = xk.grid(*extents, spacing=spacing)
    coordinates = {}
    for name, axis in zip(template.dims, "xyz", strict=False):
        attributes = template[name].attrs | grid[axis].attrs
        coordinates[name] = (name, grid[axis].values, attributes)
    return template.drop_dims(list(coordinates)).assign_coords(coordinates)


def _table_with_times(options: Namespace) -> xr.Dataset | None:
    """A table whose times are read as the samples' are. None if --like is anything else."""
    if not Path(options.like).is_file() or file_kind(options.like) in ("netcdf", "geotiff"):
        return None
    keywords: Keywords = {"time": options.time, "dayfirst": options.dayfirst}
    if reader_keywords(options).get("z") is False:
        keywords["z"] = False
    try:
        return xk.read_samples(options.like, **keywords)
    except AmbiguousDateError:
        raise
    except InputError:
        return None


def _open_target(
    path: str, variable_names: Sequence[str], samples: xr.Dataset, of_samples: Keywords
) -> xr.Dataset:
    if not Path(path).exists() and "://" not in path:
        raise InputError(f"--like {path!r} does not exist.")
    if is_gdal_raster(path):
        return open_bands(path, variable_names)
    if is_grid_file(path):
        return _open_grid(path, variable_names, samples)
    can_stay_on_disk = file_kind(path) == "netcdf" or Path(path).is_dir()
    keywords: Keywords = {"z": False} if of_samples.get("z") is False else {}
    try:
        return xk.read_samples(path, chunks="auto" if can_stay_on_disk else None, **keywords)
    except InputError:
        # The error advises some of the samples' flags, so those must apply here too. It may also
        # be of a file that can only be read whole.
        names = _AXIS_KEYWORDS if can_stay_on_disk else _AXIS_KEYWORDS + _TEXT_KEYWORDS
        layout = {name: of_samples[name] for name in names if name in of_samples}
        return xk.read_samples(path, **layout)


def _with_z_like_samples(
    target: xr.Dataset, samples: xr.Dataset, coords: list[str] | None
) -> xr.Dataset:
    """A table's z is read as data if it is the last column of numbers, as in a list of cells."""
    sample_z = coords[2:] if coords else names_with_attribute(samples, "axis", "Z")
    x_names = names_with_attribute(target, "axis", "X")
    if not sample_z or sample_z[0] in target.variables or list(target.dims) != ["sample"]:
        return target
    if not x_names or names_with_attribute(target, "axis", "Z"):
        return target
    names = [str(name) for name in target.data_vars]
    usual_names = [name for name in names if simplified(name) in USUAL_NAMES["z"]]
    z = vertical_partner(x_names[0], names) or next(iter(usual_names), None)
    return target if z is None else target.assign_coords({z: target[z].assign_attrs(axis="Z")})


def _open_grid(path: str, variable_names: Sequence[str], samples: xr.Dataset) -> xr.Dataset:
    """An ESRI or Surfer grid. Its one variable has no name, so it is the first one wanted."""
    if variable_names:
        grid = xk.read_grid(path, name=variable_names[0])
    else:
        grid = xk.read_grid(path, missing=[]).drop_vars("z")
    # These files seldom have a CRS, and no flag gives one, so degrees are taken to be the samples'.
    units = [coordinate.attrs.get("units") for coordinate in samples.coords.values()]
    may_be_degrees = "degrees_north" in units and abs(grid.y).max() <= 90
    if may_be_degrees and find_crs(grid) is None:
        return with_crs(grid, find_crs(samples) or "EPSG:4326")
    return grid
