"""Where a file is, and which format its first bytes show."""

from __future__ import annotations

import os
import re
import zipfile
from dataclasses import dataclass, replace
from pathlib import PurePosixPath
from typing import TYPE_CHECKING, Literal

from xkrige.errors import InputError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

FileFormat = Literal[
    "text",
    "excel",
    "parquet",
    "netcdf",
    "zarr",
    "zip",
    "json",
    "shapefile",
    "geopackage",
    "flatgeobuf",
    "geodatabase",
    "esri grid",
    "surfer grid",
]

_PROBE_BYTES = 1024
_SIGNATURES: dict[bytes, FileFormat] = {
    b"PAR1": "parquet",
    b"CDF\x01": "netcdf",
    b"CDF\x02": "netcdf",
    b"CDF\x05": "netcdf",
    b"\x89HDF": "netcdf",
    b"PK\x03\x04": "zip",
    b"\xd0\xcf\x11\xe0": "excel",
    b"\x00\x00\x27\x0a": "shapefile",
    b"SQLite format 3\x00": "geopackage",
    b"fgb\x03": "flatgeobuf",
    b"DSBB": "surfer grid",
    b"DSRB": "surfer grid",
}
_TEXT_STARTS: dict[bytes, FileFormat] = {
    rb"DSAA\s+\d": "surfer grid",
    rb"(?i)((n(cols|rows)|[xy]ll(corner|cent(er|re))|cellsize)[ \t]+\S+\s+){3}": "esri grid",
    rb'\x1e?[\[\s]*\{\s*["}]|\[\s*\[\s*[-\d\["]': "json",
}
# Byte-order marks, and the zeros that UTF-16 and UTF-32 put beside plain letters.
_ENCODING_BYTES = b"\x00\xef\xbb\xbf\xfe\xff"
_COMPRESSIONS = {rb"\x1f\x8b\x08": "gzip", rb"BZh\d(1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "xz"}
_TAR_SIGNATURE = re.compile(rb"(?s).{257}ustar[\0 ]")
_ZARR_MARKERS = ("zarr.json", ".zgroup")
# Office and OpenDocument files are ZIP archives that hold one of these.
_WORKBOOK_MARKERS = {"[Content_Types].xml", "mimetype"}


@dataclass(frozen=True)
class SourceFile:
    """A file or folder on an fsspec file system. ``name`` is how the user wrote it."""

    name: str
    filesystem: AbstractFileSystem
    path: str

    @property
    def is_local(self) -> bool:
        return "local" in self.filesystem.protocol

    @property
    def compression(self) -> str | None:
        """How the file as a whole is compressed, by fsspec's name."""
        with self.filesystem.open(self.path, "rb") as file:
            start = file.read(_PROBE_BYTES)
        for signature, compression in _COMPRESSIONS.items():
            if re.match(signature, start):
                return compression
        return None

    def detect_format(self) -> FileFormat:
        """The format, by the content, since extensions mislead (.dat, text saved as .xls)."""
        if self.filesystem.isdir(self.path):
            return self._folder_format()
        start = self.read_start(_PROBE_BYTES)
        for signature, file_format in _SIGNATURES.items():
            if start.startswith(signature):
                return "excel" if file_format == "zip" and self._is_workbook() else file_format
        if _TAR_SIGNATURE.match(start):
            raise InputError(f"{self.name} is a tar archive. Unpack it, and read the file in it.")
        # A shapefile's table has no signature.
        if self.path.lower().endswith(".dbf"):
            return "shapefile"
        text = start.translate(None, _ENCODING_BYTES).lstrip()
        if text.startswith(b"<?xml"):
            raise InputError(f"{self.name} is XML, such as KML. Save it as CSV or a GeoPackage.")
        for pattern, file_format in _TEXT_STARTS.items():
            if re.match(pattern, text):
                return file_format
        return "text"

    def read_start(self, byte_count: int) -> bytes:
        """The first bytes of the file, decompressed."""
        with self.filesystem.open(self.path, "rb", compression=self.compression) as file:
            return bytes(file.read(byte_count))

    def read_bytes(self, max_bytes: int) -> bytes:
        """All of the file, decompressed, if it holds at most ``max_bytes``."""
        compression = self.compression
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

    def companion(self, suffix: str) -> SourceFile | None:
        """The file beside this one that has its name with another suffix, such as '.prj'."""
        own_suffix = PurePosixPath(self.path).suffix
        for spelling in (suffix, suffix.upper()):
            path = self.path.removesuffix(own_suffix) + spelling
            if self.filesystem.exists(path):
                return replace(self, name=self.name.removesuffix(own_suffix) + spelling, path=path)
        return None

    def _folder_format(self) -> FileFormat:
        if any(self.filesystem.exists(f"{self.path}/{name}") for name in _ZARR_MARKERS):
            return "zarr"
        if any(
            path.lower().endswith(".shp") for path in self.filesystem.ls(self.path, detail=False)
        ):
            raise InputError(f"{self.name} is a folder. Give the path of the .shp file in it.")
        return "geodatabase" if self.path.lower().endswith(".gdb") else "parquet"

    def _is_workbook(self) -> bool:
        """A damaged archive counts as one too: the workbooks' reader says what is wrong with it."""
        try:
            with self.filesystem.open(self.path, "rb") as file, zipfile.ZipFile(file) as archive:
                return not _WORKBOOK_MARKERS.isdisjoint(archive.namelist())
        except zipfile.BadZipFile:
            return True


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
