"""What a method hands to a simulation: the kriging of a variable that it takes to be Gaussian."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Fields, Samples


@dataclass(frozen=True, kw_only=True)
class GaussianKriging:
    """The kriging of the values themselves, or of their scores."""

    # Whether `with_factor` reads the kriging variance.
    factor_needs_variance: ClassVar[bool] = False

    kriging: Kriging
    # Adds any known mean to the kriging's fields.
    completed: Callable[[Fields, Cells], Fields] | None = None
    # From scores to values; None where the values themselves are kriged.
    backward: Callable[[np.ndarray], np.ndarray] | None = None
    # Samples whose score is kriged as if it had an error, each with a score that gives its value.
    censored: Samples | None = None

    def with_factor(self, errors: np.ndarray, factor: np.ndarray, fields: Fields) -> np.ndarray:
        """Simulated kriging errors, once their variance has been multiplied by a local factor."""
        return np.multiply(errors, np.sqrt(factor), out=errors)
