"""Where a file is, and which format its first bytes show."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Literal

from xkrige.errors import InputError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

FileFormat = Literal["text", "excel", "parquet", "netcdf", "zarr"]

_SIGNATURE_LENGTH = 4
_SIGNATURES: dict[bytes, FileFormat] = {
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"PK\x03\x04": "excel",
    b"\xd0\xcf\x11\xe0": "excel",
}
_ZARR_MARKERS = ("zarr.json", ".zgroup")
_COMPRESSIONS = {".gz": "gzip", ".bz2": "bz2", ".xz": "xz"}


@dataclass(frozen=True)
class SourceFile:
    """A file or folder on an fsspec file system. ``name`` is how the user wrote it."""

    name: str
    filesystem: AbstractFileSystem
    path: str

    @property
    def is_local(self) -> bool:
        return "local" in self.filesystem.protocol

    def detect_format(self) -> FileFormat:
        """The format, by the content, since extensions mislead (.dat, text saved as .xls)."""
        if self.filesystem.isdir(self.path):
            is_zarr = any(self.filesystem.exists(f"{self.path}/{name}") for name in _ZARR_MARKERS)
            return "zarr" if is_zarr else "parquet"
        with self.filesystem.open(self.path, "rb") as file:
            return _SIGNATURES.get(file.read(_SIGNATURE_LENGTH), "text")

    def read_bytes(self, max_bytes: int) -> bytes:
        """All of the file, decompressed, if it holds at most ``max_bytes``."""
        compression = _COMPRESSIONS.get(PurePosixPath(self.path).suffix.lower())
        stored_size = self.filesystem.size(self.path) or 0
        if stored_size <= max_bytes:
            with self.filesystem.open(self.path, "rb", compression=compression) as file:
                data = file.read(max_bytes + 1) if compression else file.read()
            if len(data) <= max_bytes:
                return bytes(data)
        raise InputError(
            f"{self.name} holds more than {max_bytes / 1e6:,.0f} MB, the limit for its format. "
            "Convert it to Parquet, and read that with chunks='auto'."
        )


def find_source(path: object) -> SourceFile:
    """The file or folder at a path or URL, which must exist."""
    from fsspec.core import url_to_fs

    if not isinstance(path, str | os.PathLike):
        raise InputError(
            f"Samples cannot be read from a {type(path).__name__}. "
            "Give a path, or a pandas or GeoPandas frame."
        )
    name = os.fsdecode(path)
    try:
        filesystem, filesystem_path = url_to_fs(name)
    except (ImportError, ValueError) as error:
        raise InputError(f"{name} cannot be opened: {error}") from error
    if not name or not filesystem.exists(filesystem_path):
        raise InputError(f"{name!r} does not exist. Check the path and the working folder.")
    return SourceFile(name, filesystem, filesystem_path)
