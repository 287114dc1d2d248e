"""Hashes by which a store knows whether a call is the one that began it.

They are stored, so whatever changes one keeps unfinished stores from resuming.
"""

import hashlib
import json
from collections.abc import Hashable, Iterable

import numpy as np
import xarray as xr

from xkrige.io.array_blocks import RoleKey, VariablesByRole
from xkrige.io.crs import GRID_MAPPING
from xkrige.io.variables import numpy_values

# The name in a record of the fingerprint of `variables_at_cells`.
AT_CELLS = "mask_and_covariates"
# That of the conversion of a target's coordinates, where its CRS alone does not settle it.
CONVERSION = "units_of_the_target"


def digest(*parts: object) -> str:
    """A hash of the parts as JSON, in which anything that JSON lacks stands as its text."""
    text = json.dumps(parts, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def fingerprint(variables: Iterable[tuple[Hashable, xr.Variable]]) -> str:
    """A hash of named variables, in whichever order they come. It computes none that is lazy."""
    parts = [
        [str(name), variable.dims, variable.shape, _content(variable)]
        for name, variable in variables
    ]
    return digest(sorted(parts, key=str))


def _content(variable: xr.Variable) -> object:
    if variable.chunks is not None:
        return variable.data.name  # Dask derives it from the steps that give the values.
    values = numpy_values(variable)
    if values.dtype.kind not in "fiubmM":
        return values.tolist()
    raw_bytes = np.ascontiguousarray(values).view(np.uint8).data
    return [str(values.dtype), hashlib.sha1(raw_bytes).hexdigest()]


def variables_at_cells(fields: VariablesByRole) -> dict[RoleKey, xr.Variable]:
    """A target's variables other than its coordinates."""
    return {key: variable for key, variable in fields.items() if key[0] != "axis"}


def coordinates_fingerprint(result: xr.Dataset) -> str:
    """A hash of a result's coordinates and its CRS."""
    coordinates = dict(result.coords.variables)
    grid_mapping = coordinates.pop(GRID_MAPPING, None)
    crs = None if grid_mapping is None else grid_mapping.attrs.get("crs_wkt")
    return digest(fingerprint(coordinates.items()), crs)
