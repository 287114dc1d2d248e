"""No-data codes: masking the declared ones, and warning of the likely ones."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from xkrige.errors import warn
from xkrige.io.reading.read_options import ReadOptions
from xkrige.io.reading.table import RowLocator

# These are codes wherever they lie, unless the data run smoothly through them.
_USUAL_CODES = (-999, -999.25, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, -32768)
# Runs of nines, eights or sevens, and the ends of the ranges of integers.
_LOOKS_LIKE_A_CODE = re.compile(
    r"-9+(\.9+)?|99+(\.9+)?|-?(8{3,}|7{4,})(\.[87]+)?|-?999+[08]|-99[78]"
    r"|-12[78]|255|-?3276[678]|6553[45]|-?214748364[678]|4294967295"
)
# A measurement is unlikely to hit a code of this many digits by chance.
_MIN_DIGITS_OF_LONG_CODE = 4
# Fill values such as 1e30 and 1.70141e38 are all beyond this.
_MIN_FILL_MAGNITUDE = 1e20
# A column may have several codes, such as -9999 for 'lost' and -8888 for 'not sampled'.
_MAX_CODES_AT_ONE_END = 3
_MIN_VALUES_TO_JUDGE_A_CODE = 3
_MIN_VALUES_TO_JUDGE_ANY_NUMBER = 5
_MAX_LISTED_CODES = 8


class SuspectedCode(NamedTuple):
    """A value that probably stands for no data, and the first place where it occurs."""

    column_name: str
    value: str
    location: str


def mask_no_data(dataset: xr.Dataset, options: ReadOptions) -> xr.Dataset:
    """Turn the values that missing= lists into NaN."""
    if not options.missing:
        return dataset
    for name, variable in list(dataset.variables.items()):
        if name in dataset.indexes:
            continue
        for code in _declared_codes(options, variable.dtype):
            is_data = variable != code
            if variable.chunks or not is_data.all():
                variable = xr.Variable(variable.dims, variable.where(is_data).data, variable.attrs)
                dataset = dataset.assign({name: variable})
    return dataset


def find_no_data(
    values: np.ndarray,
    name: str,
    options: ReadOptions,
    locate_row: RowLocator,
    *,
    is_coordinate: bool = False,
) -> list[SuspectedCode]:
    """The values of a column that probably stand for no data. ``missing=[]`` says none does."""
    if values.dtype.kind not in "iuf" or options.missing == ():
        return []
    declared_codes = _in_precision_of(options.missing_numbers, values.dtype)
    data = values[~np.isnan(values) & ~np.isin(values, declared_codes)]

    is_fill = abs(data.astype(float)) >= _MIN_FILL_MAGNITUDE
    codes = list(np.unique(data[is_fill])[:_MAX_CODES_AT_ONE_END])
    data = data[~is_fill]
    # Any number is a plausible coordinate.
    if not is_coordinate:
        usual_codes = np.unique(data[np.isin(data, _in_precision_of(_USUAL_CODES, data.dtype))])
        codes += [code for code in usual_codes if not _is_among_the_data(code, data)]
        data = data[~np.isin(data, codes)]
    codes += _isolated_extremes(data, is_coordinate)

    first_rows = sorted(int((values == code).argmax()) for code in codes)
    return [SuspectedCode(name, str(values[row]), locate_row(row)) for row in first_rows]


def warn_of_no_data(suspects: Sequence[SuspectedCode], options: ReadOptions) -> None:
    """One warning for all the columns of a file."""
    if not suspects:
        return
    places: list[str] = []
    for suspect in suspects[:_MAX_LISTED_CODES]:
        # The file is named once, and after that only the line.
        location = suspect.location.rpartition(", ")[2] if places else suspect.location
        places.append(f"{location}: {suspect.column_name!r} holds {float(suspect.value):g}")
    if len(suspects) > _MAX_LISTED_CODES:
        others = dict.fromkeys(suspect.column_name for suspect in suspects[_MAX_LISTED_CODES:])
        places.append(f"and so on in {len(others)} more column(s)")
    codes = [str(code) for code in options.missing or ()]
    codes += [suspect.value.removesuffix(".0") for suspect in suspects]
    codes = list(dict.fromkeys(codes))
    advice = repr(codes[0]) if len(codes) == 1 else repr(codes)
    warn(
        f"{'; '.join(places)}. Such a value looks like a no-data code, but was read as a number. "
        f"Pass missing={advice} to leave it out, or missing=[] if it is real."
    )


def _declared_codes(options: ReadOptions, dtype: np.dtype) -> np.ndarray:
    """The codes of missing=, as they would stand in a column of this type."""
    if dtype.kind == "O":
        return np.array([str(code) for code in options.missing or ()], object)
    if dtype.kind in "iuf":
        return _in_precision_of(options.missing_numbers, dtype)
    return np.empty(0)


def _is_among_the_data(code: np.number, data: np.ndarray) -> bool:
    """Whether values lie close on both sides and are about as frequent, as depths near -999 are."""
    nearby = data[abs(data - float(code)) < 0.05 * abs(float(code))]
    distinct, counts = np.unique(nearby, return_counts=True)
    if min(np.count_nonzero(distinct < code), np.count_nonzero(distinct > code)) < 2:
        return False
    return bool(counts[distinct == code][0] <= 2 * counts[distinct != code].max())


def _isolated_extremes(data: np.ndarray, is_coordinate: bool) -> list[np.number]:
    """The least and greatest values that stand apart from the rest as codes do."""
    if not data.size:
        return []
    lowest = _outermost(data, np.min)
    highest = _outermost(data, np.max)
    codes = []
    for extremes, opposites in ((lowest, highest), (highest, lowest)):
        # A code at the other end must not pass for part of the data's range.
        long_codes = [value for value in opposites if _is_long_code(value)]
        # The innermost is tried first, since all that lie beyond a code are codes too.
        for count in range(len(extremes), 0, -1):
            others = data[~np.isin(data, extremes[:count] + long_codes)]
            repeats = int(np.count_nonzero(data == extremes[count - 1]))
            if _stands_apart(extremes[count - 1], repeats, others, is_coordinate):
                codes += extremes[:count]
                break
    return list(dict.fromkeys(codes))


def _outermost(data: np.ndarray, extreme_of: Callable[[np.ndarray], np.number]) -> list[np.number]:
    """The extreme value, and those next to it for as long as all of them look like codes."""
    extremes = [extreme_of(data)]
    while len(extremes) < _MAX_CODES_AT_ONE_END and _looks_like_code(extremes[-1]):
        data = data[data != extremes[-1]]
        if not data.size or not _looks_like_code(extreme_of(data)):
            break
        extremes.append(extreme_of(data))
    return extremes


def _stands_apart(value: np.number, repeats: int, others: np.ndarray, is_coordinate: bool) -> bool:
    """Whether the gap to the other values is too wide for a measurement.

    The gap is counted in ranges of the others. The more a value looks like a code, and the more
    often it occurs, the narrower it may be.
    """
    if not others.size:
        return False
    least = float(others.min())
    greatest = float(others.max())
    gap = max(least - float(value), float(value) - greatest)
    spread = greatest - least
    if _is_long_code(value) and not is_coordinate:
        return gap > 0.5 * spread and gap > 0.1 * abs(float(value))
    if others.size < 2:
        return False
    is_only_negative = value < 0 <= least and not is_coordinate

    if _looks_like_code(value):
        if is_only_negative or gap > 3 * spread + abs(float(value)) / 2:
            return True
        if is_coordinate or others.size < _MIN_VALUES_TO_JUDGE_A_CODE:
            return False
        if repeats > 1:
            return gap > (spread / 2 if value < 0 else spread)
        # One 99 is a plausible greatest value among whole numbers.
        return gap > spread and bool(value != 99 or (others % 1 != 0).any())
    if is_coordinate or repeats < 2:
        return False
    if value == -1 and is_only_negative and (others % 1 != 0).any() and spread > 0:
        return True
    return gap > 20 * spread and len(np.unique(others)) >= _MIN_VALUES_TO_JUDGE_ANY_NUMBER


def _looks_like_code(value: np.number) -> bool:
    return _LOOKS_LIKE_A_CODE.fullmatch(str(value).removesuffix(".0")) is not None


def _is_long_code(value: np.number) -> bool:
    digits = re.sub(r"\D", "", str(value).removesuffix(".0"))
    return _looks_like_code(value) and len(digits) >= _MIN_DIGITS_OF_LONG_CODE


def _in_precision_of(codes: Sequence[float], dtype: np.dtype) -> np.ndarray:
    """-999.9 in float32 is another number than in float64."""
    with np.errstate(over="ignore"):
        return np.array(codes, dtype if dtype.kind == "f" else float)
