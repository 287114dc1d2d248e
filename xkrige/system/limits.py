"""The least and the greatest value that an estimate may take."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import as_tuple, checked_number, is_sequence
from xkrige.system.points import Fields

# What a user may pass as ``limits=``.
LimitsLike: TypeAlias = tuple[float | None, float | None]

# The fields that hold values of the variable itself.
_CLIPPED = ("estimate", "quantiles", "simulation")


class Limits(NamedTuple):
    """Either end is None where it is open."""

    lower: float | None
    upper: float | None

    def clipped(self, fields: Fields) -> Fields:
        """The fields with their values brought within the limits. NaN stays NaN."""
        lower = -math.inf if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        names = [name for name in _CLIPPED if name in fields]
        return fields | {name: np.clip(fields[name], lower, upper) for name in names}


def checked_limits(given: object) -> Limits | None:
    """What a user passed as ``limits=``; None where that limits nothing."""
    if given is None:
        return None
    if not is_sequence(given) or len(given) != 2:
        raise InputError(
            "limits must be the least and the greatest value, with None for an open end, such as "
            f"(0, None); not {given!r}."
        )
    first, second = as_tuple(given)
    lower = _checked_end("The lower of the limits", first, -math.inf)
    upper = _checked_end("The upper of the limits", second, math.inf)
    if lower is None and upper is None:
        return None
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"limits must rise, but {lower:g} is not below {upper:g}.")
    return Limits(lower=lower, upper=upper)


def _checked_end(name: str, end: object, open_end: float) -> float | None:
    if end is None or (isinstance(end, float) and end == open_end):
        return None
    return checked_number(name, end)
