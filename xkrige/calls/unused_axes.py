"""Telling the user of a time or a depth that the samples or the target have, and a call ignores."""

import re
from collections.abc import Collection, Hashable

import pandas as pd
import xarray as xr

from xkrige.errors import warn_once
from xkrige.io.array_blocks import of_role
from xkrige.io.axis_kinds import is_depth, is_time, is_vertical
from xkrige.io.names import simplified
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.io.variables import numpy_values
from xkrige.methods.base import Method
from xkrige.methods.composite import leaves_of
from xkrige.methods.kriging_method import stated_models
from xkrige.models.continuous import Continuous
from xkrige.models.model import continuous_structures

_INSPECTED_VALUES = 1 << 16
# The names of dimensions, simplified.
_SURVEYS = re.compile(
    r"(survey|campaign|cruise|visit|round|period|phase|event|run|experiment|scenario|case|model"
    r"|member|ensemble|reali[sz]ation|replicate|step|frame|concatdim)s?(id|no|number)?"
)
_STATIONS = re.compile(r"(sample|station|site|point|well|location|obs|observation)s?|index")
_PARTS_OF_A_SURVEY = re.compile("line|hole|traj|track|transect|profile|station|site|well|plot")
_LEVELS = re.compile("level|layer", re.IGNORECASE)


def warn_of_unused_sample_axes(table: SampleTable) -> None:
    """Point out a coordinate along which samples are pooled, unless the user chose the axes.

    A mere column is not pointed out, since most surveys note when each sample was taken.
    """
    if table.options.coords is not None:
        return
    dataset = table.dataset
    for name in _unused_variables(table, dataset.coords):
        # Beside a z, a depth is just another measure of the same axis.
        is_lost_depth = is_depth(dataset, name) and table.space.dimensions < 3
        if (is_time(dataset, name) or is_lost_depth) and _may_vary(dataset.variables[name]):
            warn_once(
                f"The samples differ in {name!r}, which is not an axis, so they are all pooled. "
                f"{_advice(table, name)} To pool on purpose, give coords={table.axes.names!r}.",
                topic=_topic(dataset, name),
            )
    _warn_of_pooled_surveys(table)
    _warn_of_uneven_levels(table)


def _warn_of_pooled_surveys(table: SampleTable) -> None:
    """Positions along (survey, station) differ from a curvilinear grid's only in name."""
    axes = of_role(table.fields, "axis")
    dims = [dim for dim in axes[0].dims if dim in table.dims and table.dataset.sizes[dim] > 1]
    labels = [*of_role(table.fields, "groups"), *of_role(table.fields, "domains")]
    for dim in dims if len(dims) > 1 else []:
        is_told_apart = any(codes.dims == (dim,) for codes in labels)
        if _counts_surveys(table.dataset, dim, dims) and not is_told_apart:
            warn_once(
                f"The positions lie along {dim!r}, so its {table.dataset.sizes[dim]:,} sets of "
                f"samples are pooled into one map. For a map of each, rename {dim!r} to 'time', or "
                f"krige each on its own, as in ds.isel({dim}=0). To pool on purpose, give "
                f"coords={table.axes.names!r}.",
                topic="unused time",
            )


def _counts_surveys(dataset: xr.Dataset, dim: Hashable, dims: list[Hashable]) -> bool:
    """By its name, or by having labels of text beside a dimension of stations."""
    name = simplified(dim)
    has_text = dim in dataset.coords and dataset[dim].dtype.kind in "OUT"
    has_stations = any(_STATIONS.fullmatch(simplified(other)) for other in dims if other != dim)
    is_part_of_survey = _PARTS_OF_A_SURVEY.search(name) is not None
    return bool(_SURVEYS.fullmatch(name)) or (has_text and has_stations and not is_part_of_survey)


def _warn_of_uneven_levels(table: SampleTable) -> None:
    """Floats and casts only number their levels, and each has its own depth at a level."""
    dataset = table.dataset
    # Levels that have labels are the surfaces that are meant.
    levels = [dim for dim in table.stack if _LEVELS.search(str(dim)) and dim not in dataset.coords]
    if not levels or table.space.dimensions != 2:
        return
    for name, variable in dataset.variables.items():
        is_per_sample = {levels[0], *table.dims} <= set(variable.dims)
        if not is_per_sample or name == table.name or not is_depth(dataset, name):
            continue
        middle = {dim: size // 2 for dim, size in variable.sizes.items() if dim not in table.dims}
        if _may_vary(variable.isel(middle)):
            warn_once(
                f"Each of {levels[0]!r} gets a map, though its samples differ in {name!r}. "
                f"{_advice(table, name)} If that is not wanted, give coords={table.axes.names!r}.",
                topic="unused depth",
            )


def _topic(dataset: xr.Dataset, name: Hashable) -> str:
    """An axis that both the samples and the target have gets one warning."""
    if is_time(dataset, name):
        return "unused time"
    return "unused depth" if is_vertical(dataset, name) else f"unused {name}"


def advice_on_repeats(table: SampleTable) -> str:
    """For samples that coincide: how to keep them apart by a time or a depth, if they have one."""
    dataset = table.dataset
    names = [
        name
        for name in _unused_variables(table, dataset.variables)
        if is_time(dataset, name) or (is_vertical(dataset, name) and table.space.dimensions < 3)
    ]
    # A height is usually that of the ground, which the samples at one place share.
    names.sort(key=lambda name: not (is_time(dataset, name) or is_depth(dataset, name)))
    for name in names:
        if _may_vary(dataset.variables[name]):
            return f"They may differ in {name!r}, which is not an axis. {_advice(table, name)}"
    return ""


def _unused_variables(table: SampleTable, names: Collection[Hashable]) -> list[Hashable]:
    """Those that lie along the samples, and have no part in the call."""
    options = table.options
    used: set[Hashable] = {table.name, *table.axes.names, *table.covariate_names}
    used |= {options.groups, options.domains}
    if options.time is not None:  # Any other time is then a column of no consequence, as a year is.
        used |= {name for name in names if is_time(table.dataset, name)} | {options.time}
    # The times of moving stations are slices, or domains where pairs are counted.
    domains = of_role(table.fields, "domains")
    time_dims = {dim for codes in domains for dim in codes.dims if options.domains is None}
    dims = set(table.dims) - time_dims
    variables = table.dataset.variables
    return [
        name
        for name in names
        if name not in used and variables[name].dims and set(variables[name].dims) <= dims
    ]


def _may_vary(variable: xr.Variable) -> bool:
    """A lazy variable is not computed just to find out."""
    if variable.chunks is not None:
        return variable.size > 1
    values = numpy_values(variable).ravel()
    return pd.Series(values[:: values.size // _INSPECTED_VALUES + 1]).nunique() > 1


def _advice(table: SampleTable, name: Hashable) -> str:
    if is_time(table.dataset, name):
        return (
            f"To krige in space and time, add time={name!r}. For a separate map at each time, read "
            f"the table with station= and time={name!r}, or select the samples of one time."
        )
    return f"For a map in 3-D, give coords={(*table.axes.names[:2], name)!r}."


def warn_of_timeless_models(method: Method, table: SampleTable) -> None:
    """A model for space alone, in a call with a time axis, pools all the times."""
    leaves = [getattr(leaf, "method", leaf) for leaf in leaves_of(method)]  # within a transform
    for model in stated_models(leaves) if table.time is not None else []:
        structures = continuous_structures(model)
        if structures and all(map(_leaves_out_time, structures)):
            warn_once(
                f"{model!r} has no time_range, so it is constant in time, and a sample of any "
                "time counts as much as one of the cell's own. Give a structure a time_range, or "
                "leave out its range to fit both. If this is meant, give time_range=math.inf."
            )


def _leaves_out_time(structure: Continuous) -> bool:
    return (
        structure.range is not None and structure.time_range is None and not structure.is_temporal
    )


def warn_of_unused_target_axes(target: Target) -> None:
    """Point out times or levels that a target asks for, and that the result will not have."""
    dataset = target.dataset
    for name in dict.fromkeys([*dataset.coords, *dataset.dims]):
        problem = None if name in target.axes.names else _problem_with(target, name)
        if problem is not None:
            warn_once(problem, topic=_topic(dataset, name))


def _problem_with(target: Target, name: Hashable) -> str | None:
    dataset = target.dataset
    table = target.table
    coordinate = dataset[name].variable
    is_axis = is_time(dataset, name) or is_vertical(dataset, name)
    if name in table.stack:
        return _other_slices(target, name) if is_axis and coordinate.size > 1 else None
    is_spare_dimension = coordinate.dims == (name,) and name not in target.dims
    if not is_spare_dimension or coordinate.size < 2:
        return _pooled_at_cells(target, name)
    # In the samples' own Dataset, such a dimension belongs to its other variables.
    belongs_to_samples = name in table.dataset.dims and name not in table.dims
    if belongs_to_samples or not (is_axis or _was_added_by_hand(dataset, name)):
        return None
    return (
        f"The target has {coordinate.size:,} values of {name!r}, but the samples are not along it, "
        f"so the result is the same for all of them. {_advice_on_dimension(target, name)} If that "
        f"is meant, keep one of them, as in target.isel({name}=0)."
    )


def _was_added_by_hand(dataset: xr.Dataset, name: Hashable) -> bool:
    """Whether a dimension has nothing but labels, so that it can only be a wish for more maps."""
    is_carried = any(name in dataset.variables[other].dims for other in dataset.data_vars)
    return name in dataset.coords and not (dataset[name].attrs or is_carried or name == "band")


def _advice_on_dimension(target: Target, name: Hashable) -> str:
    table = target.table
    if is_vertical(target.dataset, name):
        coords = (*table.axes.names[:2], name)
        if name in table.dataset.variables:
            return f"For a map in 3-D, make the samples' {name!r} an axis with coords={coords!r}."
        return f"A map in 3-D needs it in the samples too, and coords={coords!r}."
    if not is_time(target.dataset, name):
        return "A map for each needs samples with that dimension, or with that axis in coords=."
    for dim in table.stack:
        if is_time(table.dataset, dim):
            return f"The maps are at the samples' {dim!r}: choose them, as in ds.sel({dim}=...)."
    return (
        f"A map at each time needs time={name!r} in the call, or samples with that dimension, as "
        "station= and time= give when a table is read."
    )


def _pooled_at_cells(target: Target, name: Hashable) -> str | None:
    """A mere column of the samples is surely an axis where the cells have it as a coordinate."""
    table = target.table
    dataset = target.dataset
    if table.options.coords is not None or name not in dataset.coords:
        return None
    is_level = is_depth(dataset, name) and table.space.dimensions < 3
    # A raster's one time is when it was taken, and says nothing of the samples.
    is_track = is_time(dataset, name) and _may_vary(dataset.variables[name])
    if not (is_level or is_track) or name not in _unused_variables(table, table.dataset.variables):
        return None
    if not _may_vary(table.dataset.variables[name]):
        return None
    return (
        f"Both the samples and the target have {name!r}, but it is not an axis, so the samples are "
        f"all pooled. {_advice(table, name)} To pool on purpose, give coords={table.axes.names!r}."
    )


def _other_slices(target: Target, name: Hashable) -> str | None:
    """The result has the samples' slices, whichever the target asks for."""
    asked = target.dataset.variables.get(name)
    given = target.table.dataset.variables.get(name)
    is_matched = any(name in variable.dims for variable in target.fields.values())
    if is_matched or asked is None or given is None:
        return None
    if asked.dims == (name,) and _have_same_labels(asked, given):
        return None
    to_interpolate = ""
    if is_time(target.dataset, name) and target.table.time is None:
        to_interpolate = f" To krige between them, add time={name!r}."
    return (
        f"The target's {name!r} is not used: every cell gets a value for each of the samples' "
        f"{given.size:,}, and nothing is interpolated between them. Choose among those, as in "
        f"ds.sel({name}=...), and drop {name!r} from the target.{to_interpolate}"
    )


def _have_same_labels(first: xr.Variable, second: xr.Variable) -> bool:
    return set(pd.Index(numpy_values(first))) == set(pd.Index(numpy_values(second)))
