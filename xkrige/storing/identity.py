"""Whether a Dataset is the untouched result that its attributes describe, and how two differ."""

import dataclasses

import xarray as xr

from xkrige.io import metadata
from xkrige.io.fingerprints import AT_CELLS, CELLS, ROLES, TARGET, lacks_values
from xkrige.io.metadata import Document
from xkrige.models.serialization import decode
from xkrige.models.values import Value
from xkrige.system.outputs import COEFFICIENTS
from xkrige.tiling.output_arrays import origin_of

_ORIGINS = "xkrige_origins"
_GEOMETRY = (
    "the distances on the sphere, which the xkrige that wrote it measured in another way for a z, "
    "an ellipse or a pole, so that its tiles would not match the new ones"
)
# The fingerprints that the first records lack. Nothing in their stores can stand in for them.
_LATER_FINGERPRINTS = (CELLS, ROLES, "extent_of_the_samples", "labels", "coordinate_systems")
# A fingerprint is reported as another where that is what a user would call it.
_REPORTED_AS = {CELLS: TARGET, ROLES: AT_CELLS, "extent_of_the_samples": "samples"}
# These entries choose what is hashed, as a block takes the cells' edges. Where one differs, those
# hashes differ even for the same data, and to name them would mislead.
_HASHES_CHOSEN_BY = {
    "variable": ("samples",),
    "sample_options": ("samples", "labels", AT_CELLS),
    "quantity": (AT_CELLS,),
    "method": ("samples", AT_CELLS),
}


def remember_origins(result: xr.Dataset) -> None:
    """Note in a new result's encoding what its arrays hold, by the arrays' names.

    An array's graph says this too, but ``persist`` replaces the graph and keeps only the name.
    """
    arrays = [variable.data for variable in result.data_vars.values() if variable.chunks]
    result.encoding[_ORIGINS] = {array.name: origin_of(array) for array in arrays}


def is_untouched(result: xr.Dataset) -> bool:
    """Whether its variables and coordinates are still exactly those that its record describes."""
    outputs = set(metadata.read_record(result.attrs).get("variables", ()))
    if not outputs or set(result.data_vars) not in (outputs, outputs | {COEFFICIENTS}):
        return False
    if any(result.variables[name].chunks is None for name in outputs):
        return False
    identity = metadata.identity_of(result)
    return all(_is_original(result, name, identity) for name in outputs)


def _is_original(result: xr.Dataset, name: str, identity: str) -> bool:
    """Dask renames an array whenever it is changed, so a name vouches for its contents."""
    array = result.variables[name].data
    origin = origin_of(array) or result.encoding.get(_ORIGINS, {}).get(array.name)
    return origin is not None and origin.output.name == name and origin.tiles.identity == identity


def is_early(record: Document) -> bool:
    """Whether a record is from before stores had marks, when lazy inputs were known by name."""
    return CELLS not in record.get("fingerprint", {})


def differences(stored: Document, new: Document) -> list[str]:
    """How two records differ, in words, in any entry that decides values.

    The coordinates are left to be compared with the stored ones, and lazy inputs tile by tile.
    Another `revision` is no reason to refuse a store.
    """
    hashes = [_REPORTED_AS.get(name, name) for name in _differing_hashes(stored, new)]
    stored = metadata.deciding_entries(stored)
    new = metadata.deciding_entries(new)
    entries = {
        name: _difference_in(name, stored.get(name), new.get(name))
        for name in {**new, **stored}
        if name not in ("fingerprint", "geometry_version", "revision")
    }
    for name, chosen in _HASHES_CHOSEN_BY.items():
        if entries.get(name) and (name != "method" or _reads_other_variables(stored, new)):
            hashes = [each for each in hashes if each not in chosen]
    found = [*map(in_words, hashes), *(words for each in entries.values() for words in each)]
    is_same_method = decode(stored.get("method")) == decode(new["method"])
    if is_same_method and stored.get("geometry_version") != new.get("geometry_version"):
        found.append(_GEOMETRY)
    return list(dict.fromkeys(found))


def _reads_other_variables(stored: Document, new: Document) -> bool:
    """Whether the methods name other covariates or secondary variables."""
    names = []
    for record in (stored, new):
        method = decode(record.get("method"))
        names.append([getattr(method, each, ()) for each in ("covariate_names", "secondary_names")])
    return names[0] != names[1]


def _differing_hashes(stored: Document, new: Document) -> list[str]:
    there = stored.get("fingerprint", {})
    here = new["fingerprint"]
    skipped = {TARGET, *(_LATER_FINGERPRINTS if is_early(stored) else ())}
    for name in (CELLS, AT_CELLS):
        if lacks_values(there.get(name)) or lacks_values(here.get(name)):
            skipped.add(name)
    names = [name for name in {**here, **there} if name not in skipped]
    return [name for name in names if there.get(name) != here.get(name)]


def _difference_in(name: str, there: object, here: object) -> list[str]:
    if name in ("method", "quantity"):
        there = decode(there)
        here = decode(here)
        if isinstance(there, Value) and type(there) is type(here) and there != here:
            return [f"the {name} ({_differing_parameters(there, here)})"]
    elif isinstance(there, dict) and isinstance(here, dict):
        changed = [key for key in {**here, **there} if there.get(key) != here.get(key)]
        there, here = ({key: each.get(key) for key in changed} for each in (there, here))
    return [] if there == here else [f"{in_words(name)} ({there!r} there, {here!r} here)"]


def _differing_parameters(there: Value, here: Value) -> str:
    """A long model would hide the one parameter that differs."""
    pairs = {
        field.name: (getattr(there, field.name), getattr(here, field.name))
        for field in dataclasses.fields(there)
    }
    return "; ".join(
        f"{name}={old!r} there, {name}={new!r} here"
        for name, (old, new) in pairs.items()
        if old != new
    )


def vouches_for_cells(stored: Document, new: Document, fingerprint_by_name: str | None) -> bool:
    """Whether the records alone show that the mask and the covariates are the same.

    An early record has the Dask names of lazy ones, as `fingerprints.fingerprint` hashes them.
    """
    there = stored["fingerprint"][AT_CELLS]
    if lacks_values(there):
        return False
    return there in (new["fingerprint"][AT_CELLS], fingerprint_by_name)


def in_words(name: str) -> str:
    """An entry of a record, as a message names it."""
    return f"the {name.replace('_', ' ')}"
