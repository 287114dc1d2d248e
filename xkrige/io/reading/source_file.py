"""Where a file is, and which format its first bytes show."""

import os
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import Any

from xkrige.errors import InputError

_SIGNATURES = {
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}


@dataclass(frozen=True)
class Source:
    """A file or folder on an fsspec file system. ``name`` is how the user wrote it."""

    name: str
    filesystem: Any
    path: str

    @property
    def suffix(self) -> str:
        return PurePosixPath(self.path).suffix.lower()

    @property
    def is_local(self) -> bool:
        return "local" in self.filesystem.protocol

    def format(self) -> str:
        """Extensions lie (.dat, .txt, text saved as .xls), so the content decides."""
        if self.filesystem.isdir(self.path):
            markers = (f"{self.path}/{name}" for name in ("zarr.json", ".zgroup"))
            return "zarr" if any(map(self.filesystem.exists, markers)) else "parquet"
        with self.filesystem.open(self.path, "rb") as file:
            return _SIGNATURES.get(file.read(4), "text")

    def read(self, limit: int) -> bytes:
        """The whole file, decompressed, if it holds at most ``limit`` bytes."""
        compression = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}.get(self.suffix)
        if (self.filesystem.size(self.path) or 0) <= limit:
            with self.filesystem.open(self.path, "rb", compression=compression) as file:
                data = file.read(limit + 1) if compression else file.read()
            if len(data) <= limit:
                return bytes(data)
        raise InputError(
            f"{self.name} holds more than {limit / 1e6:,.0f} MB, the limit for its format. "
            "Convert it to Parquet, and read that with chunks='auto'."
        )


def locate(path: Any) -> Source:
    """Find a path or URL."""
    from fsspec.core import url_to_fs

    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Samples cannot be read from a {type(path).__name__}. "
            "Give a path, or a pandas or GeoPandas frame."
        )
    name = os.fsdecode(path)
    try:
        filesystem, inner = url_to_fs(name)
    except (ImportError, ValueError) as error:
        raise InputError(f"{name} cannot be opened: {error}") from error
    if not name or not filesystem.exists(inner):
        raise InputError(f"{name!r} does not exist. Check the path and the working folder.")
    return Source(name, filesystem, inner)
