"""Headers of text files that do not fit their rows as they stand."""

import re
from dataclasses import replace
from itertools import pairwise

from xkrige.errors import warn
from xkrige.io.reading.cell_parsing import has_number, is_number
from xkrige.io.reading.coordinate_columns import names_coordinates
from xkrige.io.reading.coordinate_names import name_pairs, parse_axis_name
from xkrige.io.reading.dialect import Dialect
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table_layout import QuotedCell
from xkrige.io.reading.text_lines import WHITESPACE, split_line

# The comment marks of other programs, and labels such as 'Columns:' and 'VARIABLES ='.
_BEFORE_NAMES = re.compile(r"^[\s#%!/;*>]*(?:[A-Za-z][\w ]*[:=]\s*)?")
_COLUMN_NUMBER = re.compile(r"(?<![^\s,;])(?:\(\d+\)|\[\d+\]|\d+[:.)])\s*(?=[A-Za-z])")
_WIDE_GAP = re.compile(r"\s{2,}|\t")
_BRACKETED = re.compile(r"[(\[][^()\[\]]*[)\]]")
_JOINING_WORDS = ("and", "by", "for", "from", "in", "of", "on", "the", "to", "vs", "with")
_RULER = re.compile(r"#\s*[-=]{3,}( +[-=]+)+\s*")


def with_fitting_header(
    dialect: Dialect, lines: list[str], options: ReadOptions, source_name: str
) -> Dialect:
    """The dialect with a header that has a name for each field, if the file has one to give."""
    widths = {len(row) for row in dialect.first_rows}
    header = dialect.layout.header
    if options.names is not None or len(widths) != 1:
        return dialect
    (width,) = widths
    # Split at its spaces, 'x, y, z' leaves commas on its names.
    has_commas = all(str(cell).endswith((",", ";")) for cell in (header or ())[:-1])
    if header and len(header) == width and dialect.layout.names_coordinates and not has_commas:
        return dialect

    preamble = lines[: dialect.lines_before_samples]
    has_empty_last_field = not any(row[-1] for row in dialect.first_rows)
    if header is None or not has_empty_last_field:
        names = _names_in_preamble(preamble, width, options)
        if names is not None:
            layout = replace(dialect.layout, header=names, names_coordinates=True)
            return replace(dialect, layout=layout)
    if header is None and width == 3:
        _warn_of_unused_remarks(preamble, source_name)
    elif header is not None and len(header) == width - 1 and not has_empty_last_field:
        return _with_row_names(dialect, source_name)
    return dialect


def _names_in_preamble(lines: list[str], width: int, options: ReadOptions) -> list[str] | None:
    """Names that are written with another delimiter than the samples, or behind a mark."""
    for line, next_line in reversed(list(pairwise([*lines, ""]))):
        for names in _splits(_without_marks(line)):
            if len(names) != width or not all(names):
                continue
            is_underlined = _RULER.fullmatch(next_line) is not None and not has_number(names)
            # 'x and y' and 'x, y only' are remarks.
            is_remark = any(name.lower() in ("and", "vs", "&") or "," in name for name in names)
            is_out_of_order = _has_y_before_x(names) or _has_pair_out_of_place(names)
            are_names = names_coordinates(names, options) or is_out_of_order
            if is_underlined or (are_names and not is_remark):
                return names
    return None


def _without_marks(line: str) -> str:
    return _COLUMN_NUMBER.sub("", _BEFORE_NAMES.sub("", line, count=1))


def _splits(text: str) -> list[list[str]]:
    """Each way in which a line may be a list of names."""
    splits = [split_line(text, delimiter) for delimiter in (",", ";", "\t", "|")]
    return [*splits, _WIDE_GAP.split(text.strip()), split_line(text, WHITESPACE)]


def _has_y_before_x(names: list[str]) -> bool:
    """Whether names such as 'YC XC' contradict the order x, y, z of columns with no header."""
    return len(names) > 1 and names[0] != names[1] == names[0].translate(str.maketrans("yY", "xX"))


def _has_pair_out_of_place(names: list[str]) -> bool:
    """Whether three names such as 'N E Z' or 'depth E N' contradict that order."""
    return len(names) == 3 and any([pair.x, pair.y] != names[:2] for pair in name_pairs(names))


def _warn_of_unused_remarks(lines: list[str], source_name: str) -> None:
    """Three columns with no header are x, y and z, which the file's remarks may contradict."""
    if _names_y_first(lines):
        doubt = "its remarks name the latitude or northing first"
    elif names := _unknown_names(lines):
        doubt = f"its remark {' '.join(names)!r} may name them otherwise"
    else:
        return
    warn(
        f"{source_name} has no header, so its columns were taken as x, y and z. But {doubt}. "
        "Name the columns with names=[...]."
    )


def _names_y_first(lines: list[str]) -> bool:
    words = re.findall(r"[^\W\d_]{3,}", " ".join(lines))
    parts = [parse_axis_name(word) for word in words]
    axes = [part.axis for part in parts if part and part.word not in ("north", "east", "long")]
    return axes[:1] == ["y"] and "x" in axes


def _unknown_names(lines: list[str]) -> list[str]:
    """Three words in the last remark, perhaps above their units, that are no x and y in order."""
    remarks = [_without_marks(line) for line in lines]
    remarks = [_BRACKETED.sub("", remark) for remark in remarks]
    remarks = [remark for remark in remarks if re.search(r"[^\W\d_]", remark)]
    for names in _splits(remarks[-1]) if remarks else []:
        if len(names) == 3 and all(re.match(r"[^\W\d]", name) for name in names):
            is_in_order = any([pair.x, pair.y] == names[:2] for pair in name_pairs(names))
            is_prose = any(name.lower() in _JOINING_WORDS for name in names)
            return [] if is_in_order or is_prose else names
    return []


def _with_row_names(dialect: Dialect, source_name: str) -> Dialect:
    """R writes each row's name before its values, with no cell for it in the header."""
    header = list(dialect.layout.header or ())
    labels = [row[0] for row in dialect.first_rows]
    if len(set(labels)) < len(labels):
        return dialect
    are_quoted = all(isinstance(cell, QuotedCell) for cell in [header[0], *labels])
    numbers = [int(label) for label in labels if re.fullmatch("[0-9]{1,9}", label)]
    are_row_numbers = len(labels) > 1 and numbers in (
        list(range(len(labels))),
        list(range(1, len(labels) + 1)),
    )
    # What is left of a larger table keeps its old numbers.
    may_be_row_numbers = (
        len(numbers) == len(labels) > 1
        and numbers == sorted(numbers)
        and numbers[-1] < 3 * len(labels) + 10
    )
    starts_with_coordinate = parse_axis_name(str(header[0])) is not None
    are_words = not any(is_number(label) for label in labels)

    is_sure = are_quoted or (starts_with_coordinate and (are_words or are_row_numbers))
    if not is_sure and not may_be_row_numbers:
        return dialect
    if not is_sure:
        warn(
            f"{source_name} has one name fewer than it has columns, so the first column was taken "
            "for row names, as R writes them. If another lacks its name, pass names=[...]."
        )
    annotations = ["", *dialect.layout.annotations] if dialect.layout.annotations else []
    layout = replace(dialect.layout, header=["", *header], annotations=annotations)
    return replace(dialect, layout=layout)
