"""Which samples cross-validation withholds together."""

import numbers
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xkrige.calls.matched_folds import MAX_MATCHED_CELLS, USUAL_FOLD_COUNT, matched_folds
from xkrige.calls.named_folds import named_folds
from xkrige.calls.spread_cells import spread_cells
from xkrige.errors import InputError, warn
from xkrige.io.labels import coded, labels_of
from xkrige.io.samples import SampleTable
from xkrige.io.targets import Target
from xkrige.methods.base import LocalMethod, Method
from xkrige.methods.composite import leaves_of
from xkrige.models.checks import checked_integer, optional_number, required
from xkrige.models.space import Space
from xkrige.system.outputs import Output
from xkrige.system.points import Samples

FOLD = Output("fold", "the fold that the sample was withheld with", "1")

# Just under five, so that the farthest sample does not start a sixth block.
_BLOCKS_ACROSS = 4.999
_MAX_REFITS = 500
_MERGED_FOLDS = 10


@dataclass(frozen=True, kw_only=True)
class FoldRules:
    """The ``folds=``, ``block_size=`` and ``target=`` of a call.

    Samples are withheld singly, by block, by their `stated` code or so as to match a `target`.
    """

    has_blocks: bool = False
    block_size: float | None = None
    stated: xr.Variable | None = None  # codes along the table's rows
    target: Target | None = None
    number: object = None  # of folds, if the call gives one; it is checked against the samples

    @classmethod
    def of(
        cls, table: SampleTable, folds: object, block_size: float | None, target: Target | None
    ) -> Self:
        """Check the arguments, as far as can be done without the samples."""
        is_number = folds is None or isinstance(folds, numbers.Number)
        if target is not None:
            if block_size is not None or not is_number:
                raise InputError(
                    "target makes the folds, so folds may only be their number, and there is no "
                    "block_size. With groups=, whole lines or holes are tried as folds too."
                )
            return cls(target=target, number=folds)
        block_size = optional_number("block_size", block_size, above=0)
        if _is_keyword(folds, "blocks", table):
            return cls(has_blocks=True, block_size=block_size)
        if is_number:
            return cls(has_blocks=block_size is not None, block_size=block_size, number=folds)
        if block_size is not None:
            raise InputError(
                "block_size makes the folds, so folds may only be their number. Leave one out."
            )
        variable = _as_variable(table, folds)
        return cls(stated=coded(variable, labels_of(variable)))

    def blocks_of(self, places: np.ndarray, bounds: np.ndarray) -> np.ndarray:
        """The block of each of some lag coordinates, along each axis, given the box of them all."""
        usual_size = (bounds[1] - bounds[0]).max() / _BLOCKS_ACROSS or 1.0
        return np.asarray(np.floor((places - bounds[0]) / (self.block_size or usual_size)))

    def checked_number(self, label_count: int) -> int:
        """The `number` of folds into which so many samples or blocks are dealt."""
        return checked_integer("folds", self.number, 2, max(label_count, 2))


def fold_numbers(rules: FoldRules, samples: Samples, space: Space) -> np.ndarray:
    """Each sample's fold. Stated folds are the samples' labels."""
    if rules.target is not None:
        return _matched_to(rules.target, samples, rules.number, space)
    labels = np.arange(len(samples))
    if rules.stated is not None:
        labels = required(samples.labels).astype(np.int64)
        check_all_have_folds(int((labels < 0).sum()))
    if rules.has_blocks:
        places = space.lag_coordinates(samples.points)
        blocks = rules.blocks_of(places, space.lag_bounds(samples.points))
        labels = distinct_rows(blocks)[1]
    if rules.number is not None:
        labels = dealt_into(labels, rules.checked_number(labels.max() + 1))
    check_several_folds(labels.min() != labels.max())
    return labels


def _matched_to(target: Target, samples: Samples, number: object, space: Space) -> np.ndarray:
    if len(samples) < 2:
        raise InputError("There is only one sample, so none is left to estimate from.")
    count = min(USUAL_FOLD_COUNT, len(samples))
    if number is not None:
        count = checked_integer("folds", number, 2, len(samples))
    cells = spread_cells(target, MAX_MATCHED_CELLS).cells
    return matched_folds(samples, cells.points, count, space)


def distinct_rows(blocks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct rows in ascending order, and the position of each row among them."""
    # Samples along the curve come in long runs of one block, and sorting rows is slow.
    starts_run = np.ones(len(blocks), bool)
    starts_run[1:] = (blocks[1:] != blocks[:-1]).any(axis=1)
    distinct, of_runs = np.unique(blocks[starts_run], axis=0, return_inverse=True)
    return distinct, of_runs.ravel()[np.cumsum(starts_run) - 1]


def check_all_have_folds(lacking: int) -> None:
    """Refuse stated folds that so many samples lack."""
    if lacking:
        raise InputError(f"{lacking:,} samples have no fold. Give each a label, or drop them.")


def check_several_folds(has_several: bool) -> None:
    """Refuse a single fold."""
    if not has_several:
        raise InputError(
            "All the samples fall in one fold, so none is left to estimate from. Use more."
        )


def merged_fold_count(method: Method, fold_count: int) -> int | None:
    """Into how many the folds must be merged, with a warning; None if they can stay apart."""
    if fold_count <= _MAX_REFITS or withholds_in_search(method):
        return None
    warn(
        "This method has no search, so its estimator is built again for each fold, and "
        f"{fold_count:,} folds were merged into {_MERGED_FOLDS}. Ask for at most {_MAX_REFITS} to "
        "keep them apart."
    )
    return _MERGED_FOLDS


def withholds_in_search(method: Method) -> bool:
    """Whether a search can leave each sample's fold out, so that nothing need be built again."""
    return all(isinstance(leaf, LocalMethod) for leaf in leaves_of(method))


def dealt_into(labels: np.ndarray, count: int) -> np.ndarray:
    """Each label goes to one of so many folds, at random with a fixed seed."""
    return np.random.default_rng(0).permutation(labels.max() + 1)[labels] % count


def ranks_dealt_into(rank_count: int, count: int) -> np.ndarray:
    """As `dealt_into`, for each rank as its own label, in as few bytes as will do."""
    folds = np.arange(count, dtype=np.min_scalar_type(count - 1))
    folds = np.tile(folds, rank_count // count + 1)[:rank_count]
    np.random.default_rng(0).shuffle(folds)
    return folds


def _is_keyword(folds: object, word: str, table: SampleTable) -> bool:
    """A variable of that name comes first."""
    return isinstance(folds, str) and folds == word and word not in table.dataset.variables


def _as_variable(table: SampleTable, folds: object) -> xr.Variable:
    """A variable's name, or labels in any kind of array, as a variable along the samples."""
    if _is_keyword(folds, "groups", table) and table.options.groups:
        folds = table.options.groups
    if isinstance(folds, str):
        variable = named_folds(table, folds)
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
