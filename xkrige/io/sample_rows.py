"""From blocks of the samples' variables to `Samples`, with one row for each usable sample."""

from collections.abc import Sequence

import numpy as np

from xkrige.errors import InputError
from xkrige.io.array_blocks import (
    Blocks,
    as_rows,
    codes_of_role,
    finite_rows,
    of_role,
    rows_of_role,
    times_of_rows,
)
from xkrige.io.coordinates import check_latitudes
from xkrige.models.space import Space
from xkrige.system.points import Samples


def places_of(blocks: Blocks, space: Space) -> np.ndarray:
    """Every sample's point, of shape (n, 3), whether or not it is finite."""
    axes = [np.asarray(axis, float) for axis in of_role(blocks, "axis")]
    if space.is_sphere:
        check_latitudes(axes[1], "samples")
    with np.errstate(invalid="ignore"):
        return space.embed(axes)


def as_samples(
    blocks: Blocks,
    space: Space,
    stack_rank: int,
    corner: Sequence[int] = (),
    full_shape: tuple[int, ...] | None = None,
) -> Samples:
    """The usable rows of the blocks, whose first `stack_rank` axes are those of the stack.

    Blocks that hold only some of the samples start at `corner` in an array of `full_shape`.
    Neither of those counts the stack's axes.
    """
    stack = blocks["values", 0].shape[:stack_rank]
    shape = blocks["values", 0].shape[stack_rank:]
    points = _repeated_in_time(places_of(blocks, space), blocks, shape)
    values = np.array(as_rows(blocks["values", 0], stack, shape), float, order="C")
    covariates = rows_of_role(blocks, "covariate", stack, shape)
    secondary = rows_of_role(blocks, "secondary", stack, shape)
    errors = rows_of_role(blocks, "error_variance", stack, shape)
    _check_numbers(values, secondary, errors)

    # A value cannot be used without its covariates and its error variance.
    for needed in (covariates, errors):
        if needed is not None:
            is_lacking = ~np.isfinite(needed).all(axis=2)
            values[np.broadcast_to(is_lacking, values.shape)] = np.nan

    samples = Samples(
        points=points,
        times=times_of_rows(blocks, stack, shape),
        covariates=covariates,
        groups=codes_of_role(blocks, "groups", stack, shape),
        domains=codes_of_role(blocks, "domains", stack, shape),
        values=values,
        secondary=secondary,
        errors=None if errors is None else errors[:, :, 0],
        labels=codes_of_role(blocks, "folds", stack, shape),
        rows=_row_numbers(shape, corner, full_shape),
    )
    return samples.take(_usable_rows(samples))


def _repeated_in_time(points: np.ndarray, blocks: Blocks, shape: tuple[int, ...]) -> np.ndarray:
    """A station's point, once for each of its times."""
    if ("time", 0) not in blocks:
        return points
    axes_shape = np.broadcast_shapes(*(axis.shape for axis in of_role(blocks, "axis")))
    by_place = points.reshape(*axes_shape[len(axes_shape) - len(shape) :], 3)
    return np.broadcast_to(by_place, (*shape, 3)).reshape(-1, 3)


def _check_numbers(
    values: np.ndarray, secondary: np.ndarray | None, errors: np.ndarray | None
) -> None:
    if np.isinf(values).any() or (secondary is not None and np.isinf(secondary).any()):
        raise InputError(
            "The samples hold infinite values, as the logarithm of 0 gives. Replace them, or "
            "drop them with ds.where(np.isfinite(ds))."
        )
    if errors is not None and (errors < 0).any():
        raise InputError(
            f"error_variance is {np.nanmin(errors):g} somewhere; it must be at least 0."
        )


def _row_numbers(
    shape: tuple[int, ...], corner: Sequence[int], full_shape: tuple[int, ...] | None
) -> np.ndarray:
    """Where each sample of a block stands among all the samples, once they are flattened."""
    if full_shape is None or shape == full_shape:
        return np.arange(np.prod(shape, dtype=int))
    in_block = np.indices(shape).reshape(len(shape), -1)
    in_full_array = in_block + np.array(corner)[:, np.newaxis]
    return np.ravel_multi_index(tuple(in_full_array), full_shape)


def _usable_rows(samples: Samples) -> np.ndarray:
    """Which samples have a place, their labels, and a value in some slice."""
    is_usable = finite_rows(samples.points) & samples.usable().any(axis=1)
    if samples.times is not None:
        is_usable &= np.isfinite(samples.times)
    for codes in (samples.groups, samples.domains):
        if codes is not None:
            is_usable &= codes >= 0
    return is_usable
