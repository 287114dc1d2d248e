"""Matching a target's z to the samples', where they differ in name or run in opposite ways."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING

import dask
import numpy as np
import xarray as xr

from xkrige.errors import warn_once
from xkrige.io.axis_kinds import direction_in_name, direction_of
from xkrige.io.names import without_unit
from xkrige.io.variables import numbers_of

if TYPE_CHECKING:
    from xkrige.io.coordinates import Axes


def matching_z(target: xr.Dataset, sample_z: str) -> str | None:
    """The target's other name for the samples' z, as 'depth' is for 'Depth (m)'; None if none."""
    bare_name = without_unit(sample_z)
    matches = [name for name in target.variables if without_unit(name) == bare_name]
    if not matches:
        matches = [name for name in target.indexes if _are_levels(target, name)]
    return str(matches[0]) if len(matches) == 1 else None


def _are_levels(target: xr.Dataset, name: Hashable) -> bool:
    """One level may be just the height of an instrument, as that of air at 2 m is."""
    variable = target.variables[name]
    # A model's levels may be numbered, or be fractions of the depth, and then have no unit.
    is_measured = variable.attrs.get("units", "1") not in ("1", "", "level", "layer")
    is_marked = "positive" in variable.attrs and is_measured
    return variable.size > 1 and (is_marked or direction_in_name(name) is not None)


def with_directions(
    target: xr.Dataset, target_axes: Axes, samples: xr.Dataset, sample_axes: Axes
) -> tuple[Axes, Axes]:
    """Both sets of axes, with the way that each z runs where ``positive`` does not state it.

    A name is not enough, since some files have negative depths. So a z is turned only where one
    side is a depth, the other a height, and their signs are opposite too.
    """
    both = (target_axes, sample_axes)
    if sample_axes.space.dimensions < 3 or all(axes.units[2].direction for axes in both):
        return both
    target_name, sample_name = (axes.names[2] for axes in both)
    at_cells = numbers_of(target, target_name, "A coordinate", "target")
    at_samples = numbers_of(samples, sample_name, "A coordinate")
    of_cells = direction_of(target_name, target.variables[target_name])
    of_samples = direction_of(sample_name, samples.variables[sample_name])
    directions = {of_cells, of_samples}
    are_opposite = directions == {"up", "down"}
    is_lazy = at_cells.chunks is not None or at_samples.chunks is not None
    if "down" not in directions or (is_lazy and not are_opposite):
        return both

    have_opposite_signs = _usual_sign(at_cells) * _usual_sign(at_samples) < 0
    if are_opposite and have_opposite_signs:
        return _running(target_axes, of_cells), _running(sample_axes, of_samples)
    if are_opposite or have_opposite_signs:
        doubt = "are a depth and a height" if are_opposite else "have opposite signs"
        warn_once(
            f"The samples' {sample_name!r} and the target's {target_name!r} {doubt}, but were "
            "taken as the same axis. Convert one of them, or give each a 'positive' attribute, "
            "'up' or 'down'."
        )
    return both


def _usual_sign(variable: xr.Variable) -> int:
    """That of nearly all the values that have one, and 0 if they are mixed."""
    positive, negative = dask.compute((variable.data > 0).sum(), (variable.data < 0).sum())
    # A few samples lie above the datum, as those on a shore or in a wave's crest do.
    is_mixed = min(positive, negative) > 0.1 * max(positive, negative)
    return 0 if is_mixed else int(np.sign(positive - negative))


def _running(axes: Axes, direction: str | None) -> Axes:
    return replace(axes, units=(*axes.units[:2], axes.units[2]._replace(direction=direction)))
