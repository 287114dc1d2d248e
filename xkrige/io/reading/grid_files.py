"""ESRI ASCII grids, and Surfer's text and binary grids.

They are parsed here, since GDAL rounds their values to single precision unless told otherwise, and
passes over words and surplus values in silence.
"""

import math
import re
import struct
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import InputError, warn
from xkrige.io.crs import parse_crs
from xkrige.io.reading.coordinate_columns import label_coordinates, reconcile_crs
from xkrige.io.reading.decoding import to_utf8
from xkrige.io.reading.no_data import find_no_data, mask_no_data, warn_of_no_data
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.source_file import FileFormat, SourceFile

GRID_FORMATS = {"esri grid": "an ESRI ASCII grid", "surfer grid": "a Surfer grid"}
MAX_BYTES = 2_000_000_000

# Surfer blanks a node with 1.70141e38, which single precision rounds.
_SURFER_BLANK = 1.7014e38
_ESRI_HEADER_LINE = re.compile(
    rb"(?i)\s*(ncols|nrows|[xy]ll(?:corner|center|centre)|cellsize|dx|dy|nodata(?:_value)?)\s+(\S+)"
)
_SURFER_TEXT_HEADER_WORDS = 9
_SURFER_6_HEADER = struct.Struct("<4s2h6d")
_SURFER_7_SECTION = struct.Struct("<4sI")
_SURFER_7_GEOMETRY = struct.Struct("<2i8d")
_TO_PYTHON_SPELLING = bytes.maketrans(b",D", b".E")
_WHITESPACE = re.compile(rb"\s")
_BYTES_AT_A_TIME = 4_000_000
_MAX_PRJ_BYTES = 1_000_000


class _Axis(NamedTuple):
    """The centres of a grid's cells along one axis. Surfer calls them nodes."""

    first: float
    step: float
    size: int

    def coordinate(self, name: str) -> xr.Variable:
        centres = self.first + self.step * np.arange(self.size)
        return xr.Variable(name, centres, {"spacing": self.step})


class _Grid(NamedTuple):
    """A grid whose rows run from south to north."""

    x: _Axis
    y: _Axis
    values: np.ndarray


def read_grid_file(
    source: SourceFile, file_format: FileFormat, name: str, options: ReadOptions
) -> xr.Dataset:
    """The grid as the variable ``name``, with the CRS of a .prj file beside it."""
    data = source.read_bytes(MAX_BYTES)
    try:
        if data.startswith(b"DSBB"):
            grid = _parse_surfer_6(data)
        elif data.startswith(b"DSRB"):
            grid = _parse_surfer_7(data)
        elif file_format == "surfer grid":
            grid = _parse_surfer_text(to_utf8(data, source.name, None))
        else:
            grid = _parse_esri(to_utf8(data, source.name, None))
    except (ValueError, struct.error) as error:
        raise InputError(
            f"{source.name} cannot be read as {GRID_FORMATS[file_format]}: {error}. Check that it "
            "is complete, or export it again."
        ) from error
    coordinates = {"y": grid.y.coordinate("y"), "x": grid.x.coordinate("x")}
    dataset = xr.Dataset({name: (("y", "x"), grid.values)}, coordinates)
    warn_of_no_data(
        find_no_data(grid.values.ravel(), name, options, lambda _: source.name), options
    )
    crs = reconcile_crs(_crs_beside(source, options), options.crs)
    axes = ReadOptions(x="x", y="y", z=False, crs=crs)
    return label_coordinates(mask_no_data(dataset, options), axes, source.name)


def _crs_beside(source: SourceFile, options: ReadOptions) -> object:
    prj = source.companion(".prj")
    if prj is None:
        return None
    try:
        return parse_crs(prj.read_bytes(_MAX_PRJ_BYTES).decode("utf-8-sig", "replace").strip())
    except InputError:
        if options.crs is None:
            warn(f"{prj.name} holds no CRS in WKT, and was not used. Give the CRS with crs=.")
        return None


def _parse_esri(data: bytes) -> _Grid:
    header = {}
    position = 0
    while True:
        line = _ESRI_HEADER_LINE.match(data, position)
        if line is None:
            break
        key = line[1].decode().lower().replace("centre", "center").removesuffix("_value")
        header[key] = line[2]
        position = line.end()
    body = data[position:]
    no_data = header.pop("nodata", b"nan")
    if re.fullmatch(rb"[^\d]+", no_data) and b"inf" not in no_data.lower():
        # Some programs write a word or a star.
        body = re.sub(rb"(?<!\S)" + re.escape(no_data) + rb"(?!\S)", b"nan", body)
        no_data = b"nan"
    numbers = {key: _parse_number(text) for key, text in header.items()}
    x = _esri_axis(numbers, "x", "ncols")
    y = _esri_axis(numbers, "y", "nrows")
    values = _as_rows(_parse_values(body, x, y), x, y)[::-1]

    code = _parse_number(no_data)
    # The header and the cells may round a code such as -3.4028235e38 differently.
    tolerance = 1e-5 if abs(code) > 1e20 else 0
    is_blank = np.isclose(values, code, rtol=tolerance, atol=0)
    return _Grid(x, y, np.where(is_blank, np.nan, values))


def _esri_axis(header: dict[str, float], axis: str, size_key: str) -> _Axis:
    step = header.get(f"d{axis}", header.get("cellsize"))
    if step is None or size_key not in header:
        raise ValueError(f"its header needs {size_key} and cellsize")
    if f"{axis}llcenter" in header:
        first = header[f"{axis}llcenter"]
    elif f"{axis}llcorner" in header:
        first = header[f"{axis}llcorner"] + step / 2
    else:
        raise ValueError(f"its header needs {axis}llcorner or {axis}llcenter")
    return _checked_axis(first, step, header[size_key])


def _parse_surfer_text(data: bytes) -> _Grid:
    words = data.split(maxsplit=_SURFER_TEXT_HEADER_WORDS)
    if len(words) <= _SURFER_TEXT_HEADER_WORDS:
        raise ValueError("it has no values")
    column_count, row_count, west, east, south, north = map(_parse_number, words[1:7])
    x = _axis_between(west, east, column_count)
    y = _axis_between(south, north, row_count)
    return _surfer_grid(x, y, _parse_values(words[-1], x, y))


def _parse_surfer_6(data: bytes) -> _Grid:
    _, column_count, row_count, west, east, south, north, *_ = _SURFER_6_HEADER.unpack_from(data)
    x = _axis_between(west, east, column_count)
    y = _axis_between(south, north, row_count)
    return _surfer_grid(x, y, np.frombuffer(data, "<f4", offset=_SURFER_6_HEADER.size))


def _parse_surfer_7(data: bytes) -> _Grid:
    """A series of tagged sections, whose first DATA has the nodes. Later ones have faults."""
    sections: dict[bytes, memoryview] = {}
    position = 0
    while b"DATA" not in sections:
        tag, size = _SURFER_7_SECTION.unpack_from(data, position)
        if not tag.isalpha():
            raise ValueError("it has a section with no name")
        position += _SURFER_7_SECTION.size
        sections[tag] = memoryview(data)[position : position + size]
        position += size
    geometry = _SURFER_7_GEOMETRY.unpack_from(sections.get(b"GRID", b""))
    row_count, column_count, west, south, x_step, y_step, *_, blank = geometry
    x = _checked_axis(west, x_step, column_count)
    y = _checked_axis(south, y_step, row_count)
    values = np.frombuffer(sections[b"DATA"], "<f8")
    return _surfer_grid(x, y, np.where(values == blank, np.nan, values))


def _surfer_grid(x: _Axis, y: _Axis, values: np.ndarray) -> _Grid:
    rows = _as_rows(values, x, y)
    return _Grid(x, y, np.where(rows >= _SURFER_BLANK, np.nan, rows))


def _axis_between(first: float, last: float, size: float) -> _Axis:
    return _checked_axis(first, (last - first) / max(size - 1, 1), size)


def _checked_axis(first: float, step: float, size: float) -> _Axis:
    if not (math.isfinite(first + step + size) and step > 0 and size >= 1 and size % 1 == 0):
        raise ValueError(f"its header gives {size:g} cells of size {step:g}, from {first:g}")
    return _Axis(first=first, step=step, size=int(size))


def _as_rows(values: np.ndarray, x: _Axis, y: _Axis) -> np.ndarray:
    if values.size != x.size * y.size:
        raise ValueError(
            f"it has {values.size:,} values, and its header says {x.size:,} × {y.size:,}"
        )
    return values.reshape(y.size, x.size)


def _parse_values(text: bytes, x: _Axis, y: _Axis) -> np.ndarray:
    """All the numbers in the text, however they are spread over lines."""
    parts = [np.empty(0)]
    start = 0
    while start < len(text):
        if sum(map(len, parts)) > x.size * y.size:
            raise ValueError(f"its header says {x.size:,} × {y.size:,}, and it has far more values")
        gap = _WHITESPACE.search(text, start + _BYTES_AT_A_TIME)
        stop = gap.start() if gap else len(text)
        words = text[start:stop].split()
        parts.append(np.fromiter(map(_parse_number, words), float, len(words)))
        start = stop
    return np.concatenate(parts)


def _parse_number(word: bytes) -> float:
    try:
        # ArcGIS writes the decimal mark of its user's country, and Fortran writes 1.5D+03.
        return float(word.translate(_TO_PYTHON_SPELLING))
    except ValueError:
        raise ValueError(f"{word[:40].decode(errors='replace')!r} is not a number") from None
