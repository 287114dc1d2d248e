"""Hashes by which a store knows whether a call is the one that began it.

They are stored, so whatever changes one keeps unfinished stores from resuming.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import TypeAlias

import numpy as np
import xarray as xr

from xkrige.io.array_blocks import RoleKey, VariablesByRole
from xkrige.io.crs import GRID_MAPPING, parse_crs
from xkrige.io.variables import numpy_values

# The names in a record of the fingerprints of the result's coordinates, of the cells' places, of
# `variables_at_cells`, and of which of those there are.
TARGET = "target"
CELLS = "cells"
AT_CELLS = "mask_and_covariates"
ROLES = "roles"
# That of the conversion of a target's coordinates, where its CRS alone does not settle it.
CONVERSION = "units_of_the_target"

_LAZY = "lazy:"
# The parts of a CRS that only describe it, and that change with the version of PROJ.
_DESCRIPTIONS = {"$schema", "id", "ids", "scope", "area", "bbox", "usages", "remarks", "members"}

NamedVariables: TypeAlias = Iterable[tuple[Hashable, xr.Variable]]


def digest(*parts: object) -> str:
    """A hash of the parts as JSON."""
    text = json.dumps(parts, sort_keys=True, default=_as_json)
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _as_json(value: object) -> object:
    """The text of a large array leaves out most of it, so only other things stand as their text."""
    if isinstance(value, np.ndarray):
        return [value.shape, _content(value)]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return [type(value).__name__, parts]
    return str(value)


def fingerprint(variables: NamedVariables) -> str:
    """A hash of named variables, in any order. A lazy one stands as its Dask name."""
    return _hash(variables, lambda variable: variable.data.name)


def recorded_fingerprint(variables: NamedVariables) -> str:
    """As `fingerprint`, but with nothing of a lazy variable beyond its shape.

    Its name changes with its chunks, and not with the contents of its file, so a store checks its
    values tile by tile. A hash that leaves some out says so, for `lacks_values`.
    """
    variables = list(variables)
    is_lazy = any(variable.chunks is not None for _, variable in variables)
    return (_LAZY if is_lazy else "") + _hash(variables, lambda _: None)


def lacks_values(recorded: str | None) -> bool:
    """Whether a recorded fingerprint is of variables of which some were lazy."""
    return recorded is not None and recorded.startswith(_LAZY)


def _hash(variables: NamedVariables, stand_in: Callable[[xr.Variable], object]) -> str:
    parts = []
    for name, variable in variables:
        is_lazy = variable.chunks is not None
        content = stand_in(variable) if is_lazy else _content(numpy_values(variable))
        parts.append([str(name), variable.dims, variable.shape, content])
    return digest(sorted(parts, key=str))


def _content(values: np.ndarray) -> object:
    if values.dtype.kind not in "fiubmM":
        return values.tolist()
    raw_bytes = np.ascontiguousarray(values).view(np.uint8).data
    return [str(values.dtype), hashlib.sha1(raw_bytes).hexdigest()]


def variables_at_cells(fields: VariablesByRole) -> dict[RoleKey, xr.Variable]:
    """A target's variables other than its coordinates."""
    return {key: variable for key, variable in fields.items() if key[0] not in ("axis", "time")}


def coordinates_fingerprint(result: xr.Dataset) -> str:
    """The `fingerprint` of a result's coordinates, with its CRS."""
    return digest(fingerprint(_coordinates(result)), crs_text(result))


def recorded_coordinates_fingerprint(result: xr.Dataset) -> str:
    """The `recorded_fingerprint` of a result's coordinates, with its CRS."""
    of_coordinates = recorded_fingerprint(_coordinates(result))
    prefix = _LAZY if lacks_values(of_coordinates) else ""
    return prefix + digest(of_coordinates, crs_text(result))


def _coordinates(result: xr.Dataset) -> NamedVariables:
    return [item for item in result.coords.variables.items() if item[0] != GRID_MAPPING]


def crs_text(result: xr.Dataset) -> str | None:
    """A result's CRS as WKT, if it has one."""
    grid_mapping = result.coords.variables.get(GRID_MAPPING)
    return None if grid_mapping is None else grid_mapping.attrs.get("crs_wkt")


@lru_cache(maxsize=16)
def crs_fingerprint(wkt: str | None) -> str | None:
    """A hash of what defines a CRS."""
    return None if wkt is None else digest(_defining_parts(parse_crs(wkt).to_json_dict()))


def _defining_parts(part: object) -> object:
    if isinstance(part, list):
        return [_defining_parts(item) for item in part]
    if isinstance(part, dict):
        return {key: _defining_parts(part[key]) for key in part.keys() - _DESCRIPTIONS}
    return part
