"""What the methods that estimate a local distribution share."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, TypeAlias

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.kriging_method import SingleModelMethod
from xkrige.models.checks import as_tuple, checked_number
from xkrige.models.quantities import Average, Quantity
from xkrige.models.values import Converted
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging
from xkrige.system.outputs import Dimension, Output, Units
from xkrige.system.points import Samples

# The global distribution comes from all the samples up to this many, and evenly spread ones beyond.
HISTOGRAM_SAMPLES = 1_000_000

# The type of a field of cutoffs or quantiles.
Levels: TypeAlias = Converted[float | Sequence[float] | np.ndarray, tuple[float, ...]]


def checked_levels(
    name: str, values: object, at_least: float = -math.inf, at_most: float = math.inf
) -> tuple[float, ...]:
    """One number or several different ones, as a tuple."""
    levels = tuple(
        checked_number(name, value, at_least=at_least, at_most=at_most)
        for value in as_tuple(values)
    )
    if len(set(levels)) < len(levels):
        raise InputError(f"{name}={levels!r} repeats a value. Give each once.")
    return levels


def probability_output(cutoffs: tuple[float, ...]) -> Output:
    """P(Z ≤ cutoff), along the cutoffs."""
    return Output(
        "probability",
        "probability that {} is at most the cutoff",
        units="1",
        dimension=Dimension("cutoff", cutoffs, has_data_units=True),
    )


def distribution_outputs(cutoffs: tuple[float, ...], levels: tuple[float, ...]) -> list[Output]:
    """The probabilities and the quantiles, where any are asked for."""
    outputs = []
    if cutoffs:
        outputs.append(probability_output(cutoffs))
    if levels:
        dimension = Dimension("q", levels)
        outputs.append(Output("quantiles", "quantiles of {}", Units.DATA, dimension=dimension))
    return outputs


class GaussianTransformMethod(SingleModelMethod):
    """Kriging of a transform that is Gaussian, whose way back needs the whole variance."""

    _quantities: ClassVar[tuple[type[Quantity], ...]] = (Average,)

    def _kriging_of(self, variables: list[Samples], job: Job) -> Kriging:
        return super()._kriging_of(variables, replace(job, wants_variance=True))

    def check(self, job: Job) -> None:
        super().check(job)
        for model in self._models:
            if not model.has_sill or any(structure.filtered for structure in model):
                raise InputError(
                    f"{type(self).__name__} needs a model with a sill and nothing filtered, unlike "
                    f"{model!r}. Change the model, or krige the transformed values with Ordinary."
                )
