"""From blocks of predictions to the Dataset that cross-validation returns."""

import math
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xkrige.calls.folds import FOLD
from xkrige.calls.lazy_result import output_coordinates
from xkrige.calls.predicting_in_memory import Predictions
from xkrige.io.array_blocks import of_role, spread_over
from xkrige.io.output_attributes import variable_attributes
from xkrige.io.samples import SampleTable
from xkrige.kernels.status import MISSING_INPUT
from xkrige.methods.base import Method
from xkrige.methods.composite import categories_of
from xkrige.models.quantities import Point
from xkrige.system.job import Job
from xkrige.system.outputs import ESTIMATE, VARIANCE, Output, Units
from xkrige.tiling.disk_arrays import empty_on_disk, release_memory

_OBSERVED = Output("observed", "observed {}", Units.DATA)
_RESIDUAL = Output("residual", "observed minus estimated {}", Units.DATA)
_ZSCORE = Output("zscore", "residual over its standard deviation", "1")


def validation_result(
    table: SampleTable, method: Method, job: Job, blocks: Iterable[Predictions]
) -> xr.Dataset:
    """Along the samples' own dimensions. Its arrays lie on disk, unless one block is all of it."""
    outputs = method.outputs(job)
    arrays: dict[Output, np.ndarray] = {}
    for block in blocks:
        observed = _in_block(table, table.fields["values", 0], block)
        is_unused = np.isnan(observed)
        # Other slices may keep a row that this one cannot use, and so cannot withhold either.
        for errors in of_role(table.fields, "error_variance"):
            is_unused |= ~np.isfinite(_in_block(table, errors, block))
        compared = _compared(
            outputs, observed, is_unused, block, has_errors=not categories_of(method)
        )
        if observed.shape == (table.slices, table.rows):
            arrays = compared
            continue
        for output, values in compared.items():
            if output not in arrays:
                shape = (*output.shape, table.slices, table.rows)
                arrays[output] = empty_on_disk(shape, values.dtype)
            arrays[output][..., block.slices, block.rows] = values
            release_memory(arrays[output])
    return _labelled(table, outputs, arrays)


def _in_block(table: SampleTable, variable: xr.Variable, block: Predictions) -> np.ndarray:
    """Only the lines of a raster that hold the block's rows are read."""
    values = spread_over(variable, (*table.stack, *table.dims))
    values = np.broadcast_to(values, (*table.stack.values(), *table.shape))
    shape = table.shape or (1,)
    line = math.prod(shape[1:])
    first_line, skipped = divmod(block.rows.start, line)
    lines = slice(first_line, math.ceil(block.rows.stop / line))
    in_lines = np.array(values.reshape(table.slices, *shape)[block.slices, lines], float)
    row_count = block.rows.stop - block.rows.start
    return in_lines.reshape(len(in_lines), -1)[:, skipped : skipped + row_count]


def _compared(
    outputs: list[Output],
    observed: np.ndarray,
    is_unused: np.ndarray,
    block: Predictions,
    *,
    has_errors: bool,
) -> dict[Output, np.ndarray]:
    arrays = {_OBSERVED: observed}
    for output in [*outputs, FOLD]:
        blank = output.blank(1, 1, MISSING_INPUT).flat[0]
        arrays[output] = np.where(is_unused, blank, block.fields[output.name])
    by_name = {output.name: array for output, array in arrays.items()}
    if has_errors:
        arrays[_RESIDUAL] = observed - by_name[ESTIMATE.name]
        if VARIANCE.name in by_name:
            arrays[_ZSCORE] = _zscores(arrays[_RESIDUAL], by_name[VARIANCE.name])
    return arrays


def _zscores(residuals: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """An exact prediction scores 0, even where its variance is 0."""
    with np.errstate(all="ignore"):
        return np.where(residuals != 0, residuals / np.sqrt(variances), 0.0)


def _labelled(
    table: SampleTable, outputs: list[Output], arrays: dict[Output, np.ndarray]
) -> xr.Dataset:
    dims = (*table.stack, *table.dims)
    data = {
        output.name: xr.Variable(
            (*output.dims, *dims),
            array.reshape(*output.shape, *table.stack.values(), *table.shape),
            variable_attributes(output, table, Point()),
        )
        for output, array in arrays.items()
    }
    coordinates: dict[Hashable, xr.Variable] = dict(table.coordinates(dims).variables)
    coordinates.update({axis: table.dataset.variables[axis] for axis in table.axes.names})
    if table.time is not None:
        coordinates[table.time.name] = table.dataset.variables[table.time.name]
    coordinates.update(output_coordinates(outputs, table).items())
    coordinates = {name: variable for name, variable in coordinates.items() if name not in data}
    return xr.Dataset(data, coordinates).transpose(*table.stack, ...)
