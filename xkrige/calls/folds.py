"""Which samples cross-validation withholds together."""

import numbers

import numpy as np
import xarray as xr

from xkrige.calls.matched_folds import MAX_MATCHED_CELLS, USUAL_FOLD_COUNT, matched_folds
from xkrige.calls.spread_cells import spread_cells
from xkrige.errors import InputError
from xkrige.io.array_blocks import spread_over
from xkrige.io.labels import coded, labels_of
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.io.variables import variable_of
from xkrige.models.checks import checked_integer, optional_number
from xkrige.system.outputs import Output
from xkrige.tiling.arranging import Arranged

FOLD = Output("fold", "the fold that the sample was withheld with", "1")

# Just under five, so that the farthest sample does not start a sixth block.
_BLOCKS_ACROSS = 4.999


def fold_numbers(
    table: SampleTable, loaded: Arranged, folds: object, block_size: float | None
) -> np.ndarray:
    """Each sample's fold, from the ``folds=`` and ``block_size=`` of a call."""
    block_size = optional_number("block_size", block_size, above=0)
    points = table.space.lag_coordinates(loaded.samples.points)
    if _is_keyword(folds, "blocks", table):
        usual_size = np.ptp(points, axis=0).max() / _BLOCKS_ACROSS or 1.0
        labels = _block_numbers(points, block_size or usual_size)
    elif folds is None or isinstance(folds, numbers.Number):
        labels = np.arange(len(points))
        if block_size is not None:
            labels = _block_numbers(points, block_size)
        if folds is not None:
            labels = dealt_into(
                labels, checked_integer("folds", folds, 2, max(labels.max() + 1, 2))
            )
    elif block_size is not None:
        raise InputError(
            "block_size makes the folds, so folds may only be their number. Leave one out."
        )
    else:
        labels = _stated_folds(table, loaded, _as_variable(table, folds))
    if labels.min() == labels.max():
        raise InputError(
            "All the samples fall in one fold, so none is left to estimate from. Use more."
        )
    return labels


def fold_numbers_for_target(
    table: SampleTable, loaded: Arranged, folds: object, block_size: float | None, target: Target
) -> np.ndarray:
    """Each sample's fold, where a call has a ``target=`` to match."""
    if block_size is not None or not (folds is None or isinstance(folds, numbers.Number)):
        raise InputError(
            "target makes the folds, so folds may only be their number, and there is no "
            "block_size. With groups=, whole lines or holes are tried as folds too."
        )
    samples = loaded.samples
    if len(samples) < 2:
        raise InputError("There is only one sample, so none is left to estimate from.")
    count = min(USUAL_FOLD_COUNT, len(samples))
    if folds is not None:
        count = checked_integer("folds", folds, 2, len(samples))
    cells = spread_cells(target, MAX_MATCHED_CELLS).cells
    return matched_folds(samples, cells.points, count, table.space)


def dealt_into(labels: np.ndarray, count: int) -> np.ndarray:
    """Each label goes to one of so many folds, at random with a fixed seed."""
    return np.random.default_rng(0).permutation(labels.max() + 1)[labels] % count


def ranks_dealt_into(rank_count: int, count: int) -> np.ndarray:
    """As `dealt_into`, for each rank as its own label and up to 256 folds, in one byte a rank."""
    folds = np.tile(np.arange(count, dtype=np.uint8), rank_count // count + 1)[:rank_count]
    np.random.default_rng(0).shuffle(folds)
    return folds


def _is_keyword(folds: object, word: str, table: SampleTable) -> bool:
    """A variable of that name comes first."""
    return isinstance(folds, str) and folds == word and word not in table.dataset.variables


def _block_numbers(points: np.ndarray, size: float) -> np.ndarray:
    blocks = np.floor((points - points.min(axis=0)) / size)
    return np.unique(blocks, axis=0, return_inverse=True)[1].ravel()


def _as_variable(table: SampleTable, folds: object) -> xr.Variable:
    """A variable's name, or labels in any kind of array, as a variable along the samples."""
    if _is_keyword(folds, "groups", table) and table.options.groups:
        folds = table.options.groups
    if isinstance(folds, str):
        variable = variable_of(table.dataset, folds, "folds")
    elif isinstance(folds, xr.DataArray):
        variable = folds.variable
    elif isinstance(folds, xr.Variable):
        variable = folds
    elif np.asarray(folds).shape == table.shape:
        variable = xr.Variable(table.dims, np.asarray(folds))
    else:
        raise _wrong_shape(table)
    sample_sizes = set(zip(table.dims, table.shape, strict=True))
    if not set(variable.sizes.items()) <= sample_sizes:
        raise _wrong_shape(table)
    return variable


def _wrong_shape(table: SampleTable) -> InputError:
    return InputError(
        "folds must be a number, 'blocks', a variable's name, or a label for each sample, "
        f"of shape {table.shape}."
    )


def _stated_folds(table: SampleTable, loaded: Arranged, variable: xr.Variable) -> np.ndarray:
    codes = spread_over(coded(variable, labels_of(variable)).compute(), table.dims)
    of_rows = np.broadcast_to(codes, table.shape).ravel()[loaded.rows]
    labels = np.empty(len(loaded.samples), np.int64)
    labels[slice(None) if loaded.owners is None else loaded.owners] = of_rows
    if labels.min() < 0:
        raise InputError(
            f"{(labels < 0).sum():,} samples have no fold. Give each a label, or drop them."
        )
    return labels
