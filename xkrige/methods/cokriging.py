"""Cokriging: the variables' samples are stacked, and each has its own mean and search."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.base import PostProcessed
from xkrige.methods.linear import LinearMethod
from xkrige.models.quantities import Gradient
from xkrige.models.search import Search
from xkrige.models.values import names, number, several
from xkrige.system.covariance_terms import point_variance
from xkrige.system.kriging import Kriging
from xkrige.system.points import Cells, Estimator, Fields, Job, Samples
from xkrige.system.solver import Drift


@dataclass(frozen=True, repr=False)
class Cokriging(LinearMethod):
    """Kriging helped by other variables, sampled at the same places or at others.

    Parameters
    ----------
    model : Model, optional
        A linear model of coregionalization: each sill is a symmetric matrix, with the kriged
        variable first and the secondary ones in their order. Fitted if left out.
    secondary : str or sequence of str
        Variables along the same samples, NaN where one was not measured.
    search : Search, optional
        Applied to each variable on its own.
    means : sequence of float, optional
        The known mean of each variable, for simple cokriging. Left out, it is ordinary: the
        primary weights sum to 1, and those of each secondary variable to 0.
    """

    _is_stackable = False
    model: Any = None
    secondary: Any = ()
    search: Search | None = None
    means: Any = None

    def __post_init__(self) -> None:
        self._set(secondary=names("secondary", self.secondary))
        if not self.secondary:
            raise InputError("Cokriging needs secondary=[...], the names of the other variables.")
        if self.means is not None:
            self._set(means=tuple(number("means", mean) for mean in several(self.means)))
            if len(self.means) != self._variables:
                raise InputError(
                    f"means={self.means!r} must have {self._variables} numbers: the kriged "
                    "variable's, then each secondary one's."
                )
        super().__post_init__()

    @property
    def _secondary(self) -> tuple[str, ...]:
        return self.secondary

    @property
    def _drift(self) -> Drift:
        return Drift(0 if self.means is None else -1)

    def _kriged(self, samples: Samples) -> list[Samples]:
        pairs = zip(samples.variables(), self.means or (0.0,) * self._variables, strict=True)
        return [variable.replace(values=variable.values - mean) for variable, mean in pairs]

    def _scales(self) -> np.ndarray:
        """Powers of two that bring each variable to the primary's size, whatever its units."""
        sills = np.array([point_variance(self.model, i) for i in range(self._variables)])
        exponents = np.frexp(np.sqrt(sills))[1]
        return np.ldexp(1.0, exponents[0] - exponents)

    def _estimator(self, samples: Samples, job: Job, summary: Any) -> Estimator:
        scales = self._scales()
        pairs = zip(self._kriged(samples), scales, strict=True)
        variables = [variable.replace(values=variable.values * scale) for variable, scale in pairs]
        model = self.model.scaled(np.outer(scales, scales))
        kriging = Kriging(variables, model, self.search, job).add(model, self._drift)
        if self.means is None or isinstance(job.quantity, Gradient):
            return kriging
        return PostProcessed(kriging, self._add_mean)

    def _add_mean(self, fields: Fields, cells: Cells) -> Fields:
        return {**fields, "estimate": fields["estimate"] + self.means[0]}
