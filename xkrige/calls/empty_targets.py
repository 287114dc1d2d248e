"""The signs that a target's cells will have no estimate."""

import numpy as np
import xarray as xr

from xkrige.calls.request import Request
from xkrige.io.array_blocks import of_role
from xkrige.io.covariate_units import class_taken_for_no_data
from xkrige.io.targets import Target
from xkrige.kernels.status import MASKED, MISSING_INPUT, OUTSIDE_HULL, TOO_FEW_SAMPLES
from xkrige.methods.base import LocalMethod
from xkrige.methods.composite import leaves_of
from xkrige.models.search import Search
from xkrige.tiling.empty_maps import empty_map_warning


def emptiness_warning(request: Request, target: Target) -> str | None:
    """What is wrong with the mask or a covariate, if anything. Lazy ones are not computed."""
    for mask in of_role(target.fields, "mask"):
        if mask.chunks is None and not mask.values.any():
            return empty_map_warning(MASKED)
    names = request.method.covariate_names
    for name, covariate in zip(names, of_role(target.fields, "covariate"), strict=True):
        if name in request.table.rasters:
            continue
        code = class_taken_for_no_data(target.dataset, request.table.dataset, name)
        if code is not None:
            return (
                f"The covariate {name!r} holds 0 and 1 in the samples, but its attributes in the "
                f"target say that {code:g} means no data, so those cells get no estimate. If its "
                "'_FillValue' or 'nodata' is left from another raster, remove that attribute."
            )
        is_always_needed = all(name in leaf.covariate_names for leaf in leaves_of(request.method))
        if is_always_needed and _is_missing_everywhere(covariate):
            return (
                f"The map is empty: the covariate {name!r} is missing at every cell. Check that it "
                "covers the target and has the same coordinates, and check its '_FillValue'."
            )
    return None


def _is_missing_everywhere(covariate: xr.Variable) -> bool:
    return covariate.chunks is None and not np.isfinite(covariate.values).any()


def suspect_statuses(request: Request) -> list[int]:
    """Those that point to a mistake in the inputs, if they turn out to fill the whole map."""
    leaves = leaves_of(request.method)
    searches = [leaf.search for leaf in leaves if isinstance(leaf, LocalMethod)]
    has_radius = any(isinstance(search, Search) and search.radius for search in searches)
    statuses = [MASKED, MISSING_INPUT, OUTSIDE_HULL]
    # Only these can keep every sample from every cell.
    if has_radius or request.table.options.domains is not None:
        statuses.append(TOO_FEW_SAMPLES)
    return statuses
