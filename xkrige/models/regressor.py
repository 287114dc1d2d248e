"""A scikit-learn regressor as a parameter of a method: what is recorded of it, and its fits."""

from __future__ import annotations

import copy
import threading
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from xkrige.errors import InputError, optional_module, warn_once
from xkrige.models.code_digests import code_digest
from xkrige.models.regressor_text import built, parameters_of, written
from xkrige.models.values import Value

if TYPE_CHECKING:
    import pandas as pd

# A matrix product's rounding can depend on its number of rows, so every prediction has so many.
# It is a multiple of the block sizes of the usual linear algebra libraries.
_ROWS_AT_A_TIME = 3072
_SEED = 0
_EXAMPLE = "RandomForestRegressor(n_estimators=200)"
# A regressor need not be safe in threads, and scikit-learn's own swap the warning filters.
_PREDICTING = threading.Lock()


class RegressorLike(Protocol):
    """Anything that follows scikit-learn's conventions for a regressor."""

    def fit(self, features: np.ndarray | pd.DataFrame, values: np.ndarray, /) -> object: ...

    def predict(self, features: np.ndarray | pd.DataFrame, /) -> np.ndarray: ...


@dataclass(frozen=True, repr=False)
class Regressor(Value):
    """The record of an unfitted regressor, which is what ``Residual.trend`` holds.

    Attributes
    ----------
    text : str
        The call that makes it, without the parameters that are at scikit-learn's defaults.
    version : str or None
        Of scikit-learn.
    digest : str or None
        Of the parts that the text can only name, such as a function or a class of the user's.
    """

    text: str
    version: str | None = None
    digest: str | None = None

    def __post_init__(self) -> None:
        is_text = [isinstance(part, str | None) for part in (self.version, self.digest)]
        if not isinstance(self.text, str) or not all(is_text):
            raise InputError("The text, the version and the digest of a regressor must be text.")
        # These are no fields, so they are neither stored nor compared.
        self._original: RegressorLike | None
        self._kept_fits: dict[str, FittedRegressor]
        self._set(_original=None, _kept_fits={})

    def __getstate__(self) -> dict[str, object]:
        """A cluster gets the fits that it needs with the plan, and no others."""
        return {**vars(self), "_kept_fits": {}}

    def __repr__(self) -> str:
        return self.text

    @classmethod
    def of(cls, given: object) -> Regressor:
        """The record of a regressor, or of the text that describes one. It keeps a clone."""
        if isinstance(given, Regressor):
            return given
        version = _installed_version()
        original = _checked_clone(_from_text(given) if isinstance(given, str) else given)
        foreign: list[object] = []
        text = written(original, foreign)
        regressor = cls(text, version, code_digest(foreign) if foreign else None)
        regressor._set(_original=original)
        return regressor

    def rebuilt(self) -> Regressor:
        """A copy that can be fitted, and has kept no fits. It is made from the text if need be."""
        if self._original is not None:
            return copy.copy(self)
        if self.digest is not None:
            raise InputError(
                f"The regressor {self.text} cannot be rebuilt from its record, which only names "
                "the functions, classes and objects that are not scikit-learn's own. Give "
                "it again, as in method.replace(trend=regressor)."
            )
        rebuilt = Regressor.of(self.text)
        if self.version not in (None, rebuilt.version):
            warn_once(
                f"{self.text} was recorded with scikit-learn {self.version}, and is rebuilt with "
                f"{rebuilt.version}, so its numbers may differ."
            )
        return rebuilt

    def fitted(
        self, features: np.ndarray, values: np.ndarray, names: tuple[str, ...], *, keeps_fit: bool
    ) -> FittedRegressor:
        """A fitted clone. A fit that is kept serves again for the same samples."""
        key = code_digest([features, values, names])
        fit = self._kept_fits.get(key) or self._new_fit(features, values, names)
        if keeps_fit:
            self._kept_fits[key] = fit
        return fit

    def _new_fit(
        self, features: np.ndarray, values: np.ndarray, names: tuple[str, ...]
    ) -> FittedRegressor:
        """Fit a clone to an array or, if it fails on that, to a table with named columns."""
        from sklearn.base import clone

        errors = []
        for columns in (None, names):
            estimator = clone(self.rebuilt()._original)
            _seed(estimator)
            try:
                # It gets copies, since a regressor may be told to work in place.
                estimator.fit(_as_input(features.copy(), columns), values.copy())
                return FittedRegressor(self.text, estimator, columns)
            except (ValueError, TypeError, LookupError, AttributeError) as error:
                errors.append(error)
        reasons = " ".join(dict.fromkeys(f"{str(error).strip().rstrip('.')}." for error in errors))
        raise InputError(
            f"{self.text} could not be fitted to {len(values):,} samples with the columns "
            f"{list(names)}. {reasons}"
        ) from errors[-1]


@dataclass(frozen=True, eq=False)
class FittedRegressor:
    """A function from features to predictions, none of which depends on the other rows."""

    text: str
    estimator: RegressorLike
    columns: tuple[str, ...] | None  # None where it takes a plain array

    def __call__(self, features: np.ndarray) -> np.ndarray:
        predictions = np.empty(len(features))
        for start in range(0, len(features), _ROWS_AT_A_TIME):
            rows = features[start : start + _ROWS_AT_A_TIME]
            padded = np.empty((_ROWS_AT_A_TIME, features.shape[1]))
            padded[: len(rows)] = rows
            padded[len(rows) :] = rows[-1]
            predictions[start : start + len(rows)] = self._predicted(padded)[: len(rows)]
        if not np.isfinite(predictions).all():
            row = features[np.argmin(np.isfinite(predictions))]
            raise InputError(
                f"{self.text} predicts no finite number for the features {row.tolist()}. Mask such "
                "cells, or use a regressor that takes them."
            )
        return predictions

    def _predicted(self, features: np.ndarray) -> np.ndarray:
        from joblib import parallel_config

        # With n_jobs, a forest would add its trees up in the order in which they finish.
        with _PREDICTING, parallel_config(backend="sequential"):
            try:
                predictions = self.estimator.predict(_as_input(features, self.columns))
                return np.asarray(predictions, float).reshape(len(features))
            except ValueError as error:
                raise InputError(
                    f"{self.text} could not predict: {str(error).rstrip('.')}. Each of its fits "
                    "sees about three quarters of the samples of one slice and domain."
                ) from error


def _installed_version() -> str:
    return optional_module("sklearn", "regression", "A regressor as the trend").__version__


def _from_text(text: str) -> object:
    try:
        return built(text)
    except ValueError as error:
        raise InputError(
            f"The regressor {text!r} cannot be built from its text: {str(error).rstrip('.')}. Text "
            f"may describe only scikit-learn's own, as in {_EXAMPLE!r}."
            " Any other must be given to the library as an object."
        ) from error


def _checked_clone(given: object) -> RegressorLike:
    from sklearn.base import clone, is_classifier, is_regressor

    if isinstance(given, type):
        raise InputError(f"trend must be a regressor, not its class. Write {given.__name__}().")
    has_tags = hasattr(given, "__sklearn_tags__")
    # A stack of regressors has no `predict` until it is fitted.
    predicts = hasattr(given, "predict") or (has_tags and is_regressor(given))
    if not (predicts and hasattr(given, "fit") and hasattr(given, "get_params")):
        raise InputError(
            "trend must be a scikit-learn regressor or pipeline, with fit, predict and get_params; "
            f"not {given!r}. For a polynomial, use drift=."
        )
    if has_tags and is_classifier(given):
        raise InputError(
            f"trend={given!r} is a classifier. Use a regressor, or Indicator for categories."
        )
    try:
        return clone(given)
    except (TypeError, RuntimeError) as error:
        raise InputError(f"trend={given!r} cannot be cloned. {error}") from error


def _seed(item: object) -> None:
    """Give a fixed seed to every part of a clone that has none, so that its fit is repeatable."""
    if isinstance(item, dict):
        item = list(item.values())
    parameters = parameters_of(item) or {}
    for part in item if isinstance(item, list | tuple) else parameters.values():
        _seed(part)
    if parameters.get("random_state", _SEED) is None:
        setattr(item, "random_state", _SEED)  # noqa: B010


def _as_input(features: np.ndarray, columns: tuple[str, ...] | None) -> np.ndarray | pd.DataFrame:
    import pandas as pd

    return features if columns is None else pd.DataFrame(features, columns=list(columns))
