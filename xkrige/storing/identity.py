"""Whether a Dataset is the untouched result that its attributes describe, and how two differ."""

from typing import Any

import xarray as xr

from xkrige.io import fingerprints, metadata
from xkrige.models.serialization import decode
from xkrige.tiling.graph import array_prefix

# Present only on the store of a changed result: "writing", then "complete".
CHANGED = "xkrige_changed"


def is_untouched(result: xr.Dataset) -> bool:
    record = metadata.read_record(result.attrs)
    identity, names = (
        fingerprints.digest(result.attrs[metadata.ATTRIBUTE]),
        record.get("variables", ()),
    )
    return (
        bool(names)
        and set(result.data_vars) - {"coefficients"} == set(names)
        and all(
            getattr(result[name].data, "name", "").startswith(array_prefix(name, identity))
            for name in names
        )
        and fingerprints.coordinates_fingerprint(result) == record["fingerprint"]["target"]
    )


def differences(stored: dict[str, Any], wanted: dict[str, Any]) -> list[str]:
    """In words. The library's version is left out, so that an upgrade strands no run."""
    hashes = stored.get("fingerprint", {})
    found = [
        f"the {name.replace('_', ' ')}"
        for name, own in wanted["fingerprint"].items()
        if hashes.get(name) != own
    ]
    for name in ("variable", "method", "quantity", "sample_options", "diagnostics", "dtype"):
        old, new = stored.get(name), wanted[name]
        if name in ("method", "quantity"):
            old, new = decode(old), decode(new)
        elif name == "sample_options" and old:
            old, new = ({k: own.get(k) for k in new if old.get(k) != new[k]} for own in (old, new))
        if old != new:
            found.append(f"the {name.replace('_', ' ')} ({old!r} there, {new!r} here)")
    return found
