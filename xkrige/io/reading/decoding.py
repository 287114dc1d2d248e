"""A text file's bytes to UTF-8 with plain line ends, which is what pandas reads fastest."""

import codecs
import contextlib
import re

from xkrige.errors import InputError, warn

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DOS_END_OF_FILE = b"\x1a"
_UTF16_PROBE_BYTES = 400

# A file counts as binary if its start has more control characters than a stray few.
_CONTROL_CHARACTER = re.compile(rb"[\x01-\x08\x0e-\x19]")
_BINARY_PROBE_BYTES = 4096
_MAX_CONTROL_CHARACTERS = 2

# The error handler "surrogateescape" turns a byte that is not UTF-8 into U+DC00 plus that byte.
_ESCAPED_BYTES_TO_CP1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def to_utf8(data: bytes, source_name: str, encoding: str | None) -> bytes:
    """Decode, and drop the byte-order mark, NUL padding and the DOS end-of-file mark."""
    encoding = encoding or _detect_wide_encoding(data)
    if encoding:
        data = _recode(data, source_name, encoding)
    if len(_CONTROL_CHARACTER.findall(data[:_BINARY_PROBE_BYTES])) > _MAX_CONTROL_CHARACTERS:
        raise InputError(
            f"{source_name} is not text, Excel, Parquet, netCDF, Zarr, a shapefile, a GeoPackage "
            "or FlatGeobuf. Save it as one of those."
        )
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(_DOS_END_OF_FILE).replace(b"\0", b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if data.isascii():
        return data
    return _with_cp1252_fallback(data, source_name)


def _detect_wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32, if the file shows that it is one of them."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    even_bytes = data[0:_UTF16_PROBE_BYTES:2]
    odd_bytes = data[1:_UTF16_PROBE_BYTES:2]
    if _looks_like_utf16(high_bytes=odd_bytes, low_bytes=even_bytes):
        return "utf-16-le"
    if _looks_like_utf16(high_bytes=even_bytes, low_bytes=odd_bytes):
        return "utf-16-be"
    return None


def _looks_like_utf16(high_bytes: bytes, low_bytes: bytes) -> bool:
    """Without a byte-order mark, UTF-16 shows as a NUL beside nearly every character."""
    return high_bytes.count(0) > len(high_bytes) / 2 and 0 not in low_bytes


def _recode(data: bytes, source_name: str, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError as error:
        raise InputError(
            f"encoding={encoding!r} is not known. Give one such as 'utf-8' or 'cp1252'."
        ) from error
    except UnicodeError as error:
        location = _locate_decoding_error(data, source_name, encoding, error)
        raise InputError(
            f"{location} is not valid {encoding}. Give the file's own encoding=."
        ) from error


def _locate_decoding_error(
    data: bytes, source_name: str, encoding: str, error: UnicodeError
) -> str:
    """The file, and the line where the codec can tell it."""
    if isinstance(error, UnicodeDecodeError):
        with contextlib.suppress(UnicodeError):
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            return f"{source_name}, line {line},"
    return source_name


def _with_cp1252_fallback(data: bytes, source_name: str) -> bytes:
    """Read only the bytes that are not UTF-8 as cp1252: files edited twice hold both."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text = data.decode(errors="surrogateescape").translate(_ESCAPED_BYTES_TO_CP1252)
        example = text.split("\n", line)[line - 1][:80]
        warn(
            f"{source_name} is not UTF-8, and was read as Windows Western: line {line} is "
            f"{example!r}. Pass encoding='cp1252' if that is right, or else the file's own code "
            "page."
        )
        return text.encode()
    return data
