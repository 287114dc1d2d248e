"""What the methods that estimate a local distribution share."""

from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.kernels.compiling import plain
from xkrige.kernels.order_relations import correct_order
from xkrige.methods.linear import KrigingMethod
from xkrige.models.values import number, several
from xkrige.system.points import Job

# The global distribution comes from all the samples up to this many, and evenly spread ones beyond.
HISTOGRAM_SAMPLES = 1_000_000


def checked_levels(name: str, values: Any, **limits: Any) -> tuple[float, ...]:
    levels = tuple(number(name, value, **limits) for value in several(values))
    if len(set(levels)) < len(levels):
        raise InputError(f"{name}={levels!r} repeats a value. Give each once.")
    return levels


def in_order(probability: np.ndarray) -> np.ndarray:
    """A valid distribution from kriged indicators of shape (cutoffs, cells)."""
    out = np.empty(probability.shape)
    correct_order(plain(probability), out)
    return out


class TransformedMethod(KrigingMethod):
    """Kriging of a transform that is Gaussian, whose way back needs the whole variance."""

    def _check(self, job: Job, *, has_groups: bool, has_errors: bool) -> None:
        super()._check(job, has_groups=has_groups, has_errors=has_errors)
        for model in self._models:
            if not model.has_sill or any(structure.filtered for structure in model):
                raise InputError(
                    f"{type(self).__name__} needs a model with a sill and nothing filtered, unlike "
                    f"{model!r}. Change the model, or krige the transformed values with Ordinary."
                )
