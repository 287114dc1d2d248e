"""Quick refusals of files whose shape would exhaust the memory or the stack."""

import re

import numpy as np

from xkrige.errors import InputError

MAX_LINE_BYTES = 4_000_000
MAX_TEXT_COLUMNS = 20_000
MAX_TYPED_COLUMNS = 50_000
MAX_JSON_DEPTH = 100
# The time that GDAL takes grows with the square of the number of properties.
MAX_JSON_NAMES = 5_000

_QUOTED = re.compile(rb'"[^"]*"')
_JSON_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"')
_JSON_NAME = re.compile(rb'"[^"]*+"(?=\s*+:)')
_JSON_BYTES_AT_A_TIME = 1_000_000
_NOT_BRACKETS = bytes(byte for byte in range(256) if byte not in b"[]{}")
_BRACKETS_AS_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_BRACKETS_AT_A_TIME = 1_000_000


def check_column_count(count: int, limit: int, source_name: str) -> None:
    """Refuse a table that is too wide."""
    if count > limit:
        raise InputError(
            f"{source_name} has {count:,} columns, and the limit is {limit:,}. "
            "Give each sample a row of its own."
        )


def check_line_lengths(data: bytes, source_name: str) -> None:
    """Refuse text with a line that is too long, looking only at the end of each stretch."""
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        stop = start + MAX_LINE_BYTES + 1
        line_end = max(data.rfind(b"\n", start, stop), data.rfind(b"\r", start, stop))
        if line_end < 0:
            line = data.count(b"\n", 0, start) + 1
            raise InputError(
                f"{source_name}, line {line}, is longer than {MAX_LINE_BYTES / 1e6:g} MB, the "
                "limit for one line. Give each sample a line of its own."
            )
        start = line_end + 1


def check_field_counts(lines: list[bytes], source_name: str) -> None:
    """Refuse lines with too many fields, before the slow search for their delimiter."""
    for line in lines:
        if len(line) <= MAX_TEXT_COLUMNS:
            continue
        unquoted = _QUOTED.sub(b"q", line)
        delimiter_count = max(unquoted.count(delimiter) for delimiter in b",;\t|")
        field_count = delimiter_count + 1 if delimiter_count else len(unquoted.split())
        check_column_count(field_count, MAX_TEXT_COLUMNS, source_name)


def check_json_depth(data: bytes, source_name: str) -> None:
    """Refuse JSON whose arrays and objects are nested too deeply."""
    # Brackets within strings are rare, and slow to rule out.
    if _is_too_deep(data) and _is_too_deep(_JSON_STRING.sub(b"", data)):
        raise InputError(
            f"{source_name} is JSON that is nested more than {MAX_JSON_DEPTH} deep, which is the "
            "limit. Save the samples as GeoJSON points with plain properties, or as CSV."
        )


def check_json_names(data: bytes, source_name: str) -> None:
    """Refuse JSON with too many different names, each of which could become a column."""
    names: set[bytes] = set()
    for start in range(0, len(data), _JSON_BYTES_AT_A_TIME):
        names.update(_JSON_NAME.findall(data, start, start + _JSON_BYTES_AT_A_TIME))
        if len(names) > MAX_JSON_NAMES:
            raise InputError(
                f"{source_name} has more than {MAX_JSON_NAMES:,} different properties, the limit "
                "for the columns of GeoJSON. Give each sample a feature of its own, or save the "
                "table as CSV or Parquet."
            )


def _is_too_deep(data: bytes) -> bool:
    steps = np.frombuffer(data.translate(_BRACKETS_AS_STEPS, _NOT_BRACKETS), np.int8)
    depth = 0
    for start in range(0, len(steps), _BRACKETS_AT_A_TIME):
        depths = depth + steps[start : start + _BRACKETS_AT_A_TIME].cumsum()
        if depths.max() > MAX_JSON_DEPTH:
            return True
        depth = depths[-1]
    return False
