"""Whether a Dataset is the untouched result that its attributes describe, and how two differ."""

import xarray as xr

from xkrige.io import fingerprints, metadata
from xkrige.models.serialization import decode
from xkrige.system.outputs import COEFFICIENTS
from xkrige.tiling.output_arrays import origin_of

_ORIGINS = "xkrige_origins"
_GEOMETRY = (
    "the distances on the sphere, which the xkrige that wrote it measured in another way for a z, "
    "an ellipse or a pole, so that its tiles would not match the new ones"
)
_COMPARED = (
    "variable",
    "method",
    "quantity",
    "limits",
    "simulation",
    "sample_options",
    "diagnostics",
    "variables",
    "dtype",
)


def remember_origins(result: xr.Dataset) -> None:
    """Note in a new result's encoding what its arrays hold, by the arrays' names.

    An array's graph says this too, but ``persist`` replaces the graph and keeps only the name.
    """
    arrays = [variable.data for variable in result.data_vars.values() if variable.chunks]
    result.encoding[_ORIGINS] = {array.name: origin_of(array) for array in arrays}


def is_untouched(result: xr.Dataset) -> bool:
    """Whether its variables and coordinates are still exactly those that its record describes."""
    record = metadata.read_record(result.attrs)
    outputs = set(record.get("variables", ()))
    if not outputs or set(result.data_vars) not in (outputs, outputs | {COEFFICIENTS}):
        return False
    identity = metadata.identity_of(result.attrs[metadata.ATTRIBUTE])
    if not all(_is_original(result, name, identity) for name in outputs):
        return False
    return fingerprints.coordinates_fingerprint(result) == record["fingerprint"]["target"]


def _is_original(result: xr.Dataset, name: str, identity: str) -> bool:
    """Dask renames an array whenever it is changed, so a name vouches for its contents."""
    variable = result.variables[name]
    if variable.chunks is None:
        return False
    origin = origin_of(variable.data) or result.encoding.get(_ORIGINS, {}).get(variable.data.name)
    return origin is not None and origin.output.name == name and origin.tiles.identity == identity


def differences(stored: metadata.Document, new: metadata.Document) -> list[str]:
    """How two records differ, in words.

    The library's version is left out, so that an upgrade strands no run. So is the request, since
    only the method that it was filled in to decides the values.
    """
    found = []
    stored_hashes = stored.get("fingerprint", {})
    new_hashes = new["fingerprint"]
    for name in {**new_hashes, **stored_hashes}:
        if stored_hashes.get(name) != new_hashes.get(name):
            found.append(_in_words(name))
    for name in _COMPARED:
        there = stored.get(name)
        here = new.get(name)
        if name in ("method", "quantity"):
            there = decode(there)
            here = decode(here)
        elif name == "sample_options" and there and here:
            changed = [option for option in here if there.get(option) != here[option]]
            there = {option: there.get(option) for option in changed}
            here = {option: here[option] for option in changed}
        if there != here:
            found.append(f"{_in_words(name)} ({there!r} there, {here!r} here)")
    is_same_method = stored.get("method") == new["method"]
    if is_same_method and stored.get("geometry_version") != new.get("geometry_version"):
        found.append(_GEOMETRY)
    return found


def differs_only_at_cells(found: list[str]) -> bool:
    """Whether the `differences` are just the fingerprint of the mask and the covariates."""
    return found == [_in_words(fingerprints.AT_CELLS)]


def _in_words(name: str) -> str:
    return f"the {name.replace('_', ' ')}"
