"""Cokriging: the variables' samples are stacked, and each has its own mean and search."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from xkrige.errors import InputError
from xkrige.methods.linear import LinearEstimator, LinearMethod, VarianceScale, with_constant_mean
from xkrige.models.checks import as_tuple, checked_names, checked_number, required
from xkrige.models.model import Model, joined
from xkrige.models.seamless import SearchLike
from xkrige.models.sills import direct_sill
from xkrige.models.values import Converted, default
from xkrige.system.covariance_terms import point_variance
from xkrige.system.drift import CONSTANT_MEAN, KNOWN_MEAN, Drift
from xkrige.system.job import Job
from xkrige.system.kriging import Kriging, System
from xkrige.system.points import Samples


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
    search : Search or Seamless, optional
        Applied to each variable on its own.
    means : sequence of float, optional
        The known mean of each variable, for simple cokriging. Left out, it is ordinary: the
        primary weights sum to 1, and those of each secondary variable to 0.
    variance_scale : {"constant", "local"}, optional
        As for `Ordinary`. The factor is learnt from the kriged variable alone.

    See Also
    --------
    Universal : For a related variable that is known everywhere.

    Examples
    --------
    Zinc was not measured in the middle, but copper was, and is high there.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 5, 10], "y": 0, "zinc": [1, None, 1], "copper": [2, 6, 2]})
    >>> model = xk.Spherical(sill=[[1, 0.8], [0.8, 1]], range=20)
    >>> method = xk.Cokriging(model, secondary="copper")
    >>> xk.krige(table, "zinc", table, method).estimate.values.round(3)
    array([1. , 4.2, 1. ])
    """

    _is_stackable = False
    model: Model | None = None
    secondary: Converted[str | Sequence[str], tuple[str, ...]] = default(())
    search: SearchLike | None = None
    means: Converted[Sequence[float] | np.ndarray | None, tuple[float, ...] | None] = default(None)
    variance_scale: VarianceScale | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._set(secondary=checked_names("secondary", self.secondary))
        if not self.secondary:
            raise InputError("Cokriging needs secondary=[...], the names of the other variables.")
        if self.means is not None:
            self._set(means=tuple(checked_number("means", mean) for mean in as_tuple(self.means)))
            if len(self.means) != self._variable_count:
                raise InputError(
                    f"means={self.means!r} must have {self._variable_count} numbers: the kriged "
                    "variable's, then each secondary one's."
                )
        super().__post_init__()

    @property
    def secondary_names(self) -> tuple[str, ...]:
        return self.secondary

    @property
    def _drift(self) -> Drift:
        return CONSTANT_MEAN if self.means is None else KNOWN_MEAN

    @property
    def _direct_model(self) -> Model:
        structures = required(self.model)
        return joined(part._with_sill(direct_sill(part.amplitude, 0)) for part in structures)

    def _modelled_variables(self, samples: Samples) -> list[Samples]:
        variables = samples.variables()
        if self.means is None:
            return variables
        return [
            variable.replace(values=variable.values - mean)
            for variable, mean in zip(variables, self.means, strict=True)
        ]

    def _variable_scales(self) -> np.ndarray:
        """Factors that bring each variable to the primary's size, so units cost no digits.

        They are powers of two, which multiply without round-off.
        """
        model = required(self.model)
        sills = [point_variance(model, variable) for variable in range(self._variable_count)]
        _, exponents = np.frexp(np.sqrt(sills))
        return np.ldexp(1.0, exponents[0] - exponents)

    def estimator(self, samples: Samples, job: Job, summary: object) -> LinearEstimator:
        scales = self._variable_scales()
        variables = [
            variable.replace(values=variable.values * scale)
            for variable, scale in zip(self._modelled_variables(samples), scales, strict=True)
        ]
        model = required(self.model).scaled(np.outer(scales, scales))
        system = System(model, self._drift, variable_scales=tuple(scales))
        kriging = Kriging(self._finder(variables, job), [system], job)
        if self.means is None:
            return LinearEstimator(kriging)
        return with_constant_mean(kriging, self.means[0], job)
