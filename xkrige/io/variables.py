"""Taking a named variable from samples or a target, and reading numbers from it."""

from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError
from xkrige.models.checks import listed

Attributes: TypeAlias = dict[str, Any]
# Which of a call's two Datasets a message speaks of.
Owner: TypeAlias = Literal["samples", "target"]


def variable_of(
    dataset: xr.Dataset, name: Hashable, description: str, owner: Owner = "samples"
) -> xr.Variable:
    """The variable of this name. `description` says what it is for, and opens the error."""
    if isinstance(name, str | int) and name in dataset.variables:
        return dataset.variables[name].to_base_variable()
    shown = repr(name) if isinstance(name, str | int | None) else f"a {type(name).__name__}"
    verb = "have" if owner == "samples" else "has"
    raise InputError(
        f"{description} is {shown}, but the {owner} {verb} no such variable. Add it, or name one "
        f"of {listed(dataset.variables)}."
    )


def numbers_of(
    dataset: xr.Dataset, name: Hashable, description: str, owner: Owner = "samples"
) -> xr.Variable:
    """A numeric variable, with NaN for a no-data value that its attributes declare."""
    variable = variable_of(dataset, name, description, owner)
    if variable.dtype.kind in "mM":
        raise InputError(f"{name!r} holds times, not numbers. Convert it, to days for example.")
    if not isinstance(variable.dtype, np.dtype) or variable.dtype.kind not in "fiub":
        variable = _as_floats(variable, name, owner)
    for code in no_data_codes(variable):
        variable = variable.where(variable != code)
    return variable


def numpy_values(variable: xr.Variable) -> np.ndarray:
    """The variable's values. Times with a zone are given in UTC, which pandas warns of."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(variable.to_base_variable().data).tz_convert(None).to_numpy()
    return np.asarray(variable.values)


def no_data_codes(variable: xr.Variable) -> list[np.number]:
    """The finite numbers that mean no data, by the attributes of CF, rioxarray or odc-geo."""
    if variable.dtype == bool:
        return []
    codes = []
    for key in ("_FillValue", "missing_value", "nodata"):
        stated = np.ravel(variable.attrs.get(key, ()))
        if stated.dtype.kind not in "fiu":
            stated = np.asarray(pd.to_numeric(stated, errors="coerce"), float)
        if variable.dtype == np.float32:  # A code of 1e20 was rounded when it was stored.
            with np.errstate(over="ignore"):
                stated = stated.astype(np.float32)
        codes += list(stated[np.isfinite(stated)])
    return codes


def _as_floats(variable: xr.Variable, name: Hashable, owner: Owner) -> xr.Variable:
    """Convert text, objects or one of pandas' own types."""
    if variable.dtype.kind == "c":
        raise _not_numbers(name, owner, "they are complex")
    try:
        return variable.copy(data=np.asarray(variable.values, float))
    except (TypeError, ValueError) as error:
        raise _not_numbers(name, owner, str(error)) from None


def _not_numbers(name: Hashable, owner: Owner, reason: str) -> InputError:
    return InputError(
        f"{name!r} in the {owner} must hold numbers ({reason}). Replace such text by a "
        "number or NaN; for classes, use Indicator(categories=[...])."
    )
