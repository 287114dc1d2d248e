"""From a variable of classes to the indicators that stand for it among the covariates."""

import unicodedata
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from xkrige.errors import InputError, warn_once
from xkrige.io.labels import MISSING, UNKNOWN, coded, labels_of
from xkrige.io.variables import Owner, no_data_codes
from xkrige.models.checks import listed
from xkrige.models.classes import Classes, indicator_labels

# In the encoding of a variable that was read from a categorical column into a plain array.
WAS_CATEGORICAL = "was_categorical"

_MAX_CLASSES = 256


def is_categorical(variable: xr.Variable) -> bool:
    """Whether it is a pandas categorical, or was read from one."""
    return isinstance(variable.dtype, pd.CategoricalDtype) or WAS_CATEGORICAL in variable.encoding


def holds_classes(variable: xr.Variable) -> bool:
    """Whether it is a pandas categorical, or text. Text that only spells numbers is numbers."""
    if is_categorical(variable):
        return True
    if variable.dtype.kind not in "OUST":
        return False
    return not all(map(_is_number, labels_of(variable)))


def _is_number(label: Hashable) -> bool:
    try:
        float(label)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return True


def check_is_not_numbers_with_a_flaw(name: str, labels: Sequence[Hashable]) -> None:
    """One entry such as "n.d." turns a column of measurements into text, but not into classes."""
    words = [label for label in labels if not _is_number(label)]
    if words and len(labels) - len(words) > 2 * len(words):
        raise InputError(
            f"The covariate {name!r} holds numbers, but also {listed(words, 3)}. Replace such text "
            f"by a number or NaN; or, if they are all classes, say so with xk.Classes."
        )


def class_labels(variable: xr.Variable) -> list[Hashable]:
    """The distinct classes. Blank text is none."""
    labels = labels_of(_without_no_data(variable))
    return [label for label in labels if not _is_blank(label)]


def _is_blank(label: Hashable) -> bool:
    return isinstance(label, str) and not label.strip()


def _without_no_data(variable: xr.Variable) -> xr.Variable:
    if variable.dtype.kind == "S":  # As netCDF holds text.
        return variable.astype(str)
    if isinstance(variable.dtype, np.dtype) and variable.dtype.kind in "fiu":
        for code in no_data_codes(variable):
            variable = variable.where(variable != code)
    return variable


def with_labels(classes: Classes, found: Sequence[Hashable]) -> Classes:
    """With the classes that the samples have: those that it lists, and then the others."""
    if len(found) > _MAX_CLASSES:
        raise InputError(
            f"{classes.name!r} has {len(found):,} classes, and at most {_MAX_CLASSES} can each "
            "have a mean. Merge them; or, if they are measurements, give them as numbers, without "
            "xk.Classes."
        )
    _warn_of_other_spellings(classes, found)
    stated = [label for label in classes.labels if label in found]
    return classes.replace(labels=[*stated, *(label for label in found if label not in stated)])


def _warn_of_other_spellings(classes: Classes, found: Sequence[Hashable]) -> None:
    """Labels that were listed are meant to differ."""
    by_spelling: dict[str, list[str]] = {}
    for label in found:
        if isinstance(label, str):
            words = unicodedata.normalize("NFKC", label).casefold().rstrip(". ").split()
            by_spelling.setdefault(" ".join(words), []).append(label)
    for alike in by_spelling.values():
        if len(alike) > 1 and not set(alike) <= set(classes.labels):
            warn_once(
                f"{classes.name!r} has the classes {listed(alike)}, which differ only in case or "
                "spacing, and each get a mean. Spell them alike if they are one class."
            )


def indicators(classes: Classes, variable: xr.Variable, owner: Owner) -> dict[str, xr.Variable]:
    """By name. All are NaN where there is no class, and infinite in one that no sample has."""
    variable = _without_no_data(variable)
    if owner == "target":
        _check_same_kind(classes, variable)
    codes = coded(variable, [*classes.labels, ""])
    return {
        name: xr.apply_ufunc(
            partial(_indicator, number, len(classes.labels)),
            codes,
            dask="parallelized",
            output_dtypes=[np.float32],
        )
        for number, name in enumerate(indicator_labels(classes), start=1)
    }


def _indicator(code: int, blank_code: int, codes: np.ndarray) -> np.ndarray:
    values = np.where(codes == UNKNOWN, np.inf, codes == code)
    return np.where((codes == MISSING) | (codes == blank_code), np.nan, values).astype(np.float32)


def _check_same_kind(classes: Classes, variable: xr.Variable) -> None:
    are_text = [isinstance(label, str) for label in classes.labels]
    kind = variable.dtype.kind
    if are_text and ((all(are_text) and kind in "fiub") or (not any(are_text) and kind in "UT")):
        content = "numbers" if all(are_text) else "text"
        raise InputError(
            f"The samples' classes are {listed(classes.labels, 3)}, but the target's "
            f"{classes.name!r} holds {content}. Use the same labels in both, or read both from "
            "the raster, with covariates=."
        )
