"""A text file's bytes to UTF-8 with plain line ends, which is what pandas reads fastest."""

import codecs
import re

from xkrige.errors import InputError, warn

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ESCAPED_TO_WESTERN = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)
}


def to_utf8(data: bytes, name: str, encoding: str | None) -> bytes:
    """Decode, and drop the byte-order mark, NUL padding and the DOS end-of-file mark."""
    if encoding := encoding or _marked_encoding(data):
        data = _recode(data, name, encoding)
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", data[:4096])) > 2:
        raise InputError(
            f"{name} is not text, Excel, Parquet, netCDF or Zarr. Save it as one of those; "
            "for a GIS file, pass geopandas.read_file(path)."
        )
    data = data.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a").replace(b"\0", b"")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data if data.isascii() else _mend(data, name)


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a NUL beside nearly every character.
    even, odd = data[0:400:2], data[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None


def _recode(data: bytes, name: str, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError as error:
        raise InputError(
            f"encoding={encoding!r} is not known. Give one such as 'utf-8' or 'cp1252'."
        ) from error
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, "replace").count("\n") + 1
        raise InputError(
            f"{name}, line {line}, is not valid {encoding}. Give the file's own encoding=."
        ) from error


def _mend(data: bytes, name: str) -> bytes:
    """Read only the bytes that are not UTF-8 as cp1252: files edited twice hold both."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text = data.decode(errors="surrogateescape").translate(_ESCAPED_TO_WESTERN)
        example = text.split("\n", line)[line - 1][:80]
        warn(
            f"{name} is not UTF-8, and was read as Windows Western: line {line} is {example!r}. "
            "Pass encoding='cp1252' if that is right, or else the file's own code page."
        )
        return text.encode()
    return data
