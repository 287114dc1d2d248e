"""A covariate as a factor of a product, which makes the other factors its varying coefficient."""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import optional_number, required
from xkrige.models.model import Structure
from xkrige.models.sills import Sill


@dataclass(frozen=True, repr=False)
class Covariate(Structure):
    r"""A factor that makes a structure describe how a covariate's coefficient varies.

    With u = (covariate − centre) / scale, the product's covariance between two points is u·u′
    times that of the structure. The coefficient's mean is in the drift, so the method must be
    `Universal`, with the covariate in its ``external``. A model's `variogram` and `covariance`
    know no covariates, and take u = 1.

    Parameters
    ----------
    name : str
        The covariate.
    centre : float, optional
        The covariate's value at which the coefficient has no effect. Left out, it is the samples'
        mean.
    scale : float, optional
        How far from the centre the term's variance is the structure's sill. Left out, it is the
        samples' root mean square distance from the centre.

    See Also
    --------
    Universal : The method that takes such a model.

    Notes
    -----
    With u = (f − centre) / scale for the covariate f, the term's covariance is

    .. math:: u(x) \, u(x') \, C(x - x')

    Examples
    --------
    The lapse rate is 5 for each kilometre in the west, and 9 in the east.

    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 1, 99, 100], "y": 0, "km": [0, 1, 0, 1]})
    >>> table["t"] = [15.0, 10, 15, 6]
    >>> peaks = pd.DataFrame({"x": [2, 98], "y": 0, "km": 2})
    >>> varying = xk.Gaussian(sill=9, range=90) * xk.Covariate("km", centre=0, scale=1)
    >>> method = xk.Universal(xk.Nugget(0.01) + varying, drift=0, external="km")
    >>> xk.krige(table, "t", peaks, method).estimate.values.round()
    array([ 5., -3.])
    """

    _fitted: ClassVar[tuple[str, ...]] = ("centre", "scale")
    # The other factors of the product say both.
    sill: ClassVar[float] = 1.0
    filtered = False

    name: str = ""
    _: KW_ONLY
    centre: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"Covariate takes the name of a variable, not {self.name!r}.")
        self._set(centre=optional_number("centre", self.centre))
        self._set(scale=optional_number("scale", self.scale, above=0))

    def __repr__(self) -> str:
        return super().__repr__().replace("name=", "", 1)

    @property
    def amplitude(self) -> Sill:
        return self.sill

    def _with_sill(self, sill: Sill) -> Structure:
        return self

    def _with_sill_times(self, factor: float | np.ndarray) -> Structure:
        raise InputError(f"{self!r} has no sill. Multiply it by a structure, and scale that.")

    def unit_covariance(self, offsets: np.ndarray) -> np.ndarray:
        """1 at any offset, for two points whose covariate is one scale from the centre."""
        return np.ones(offsets.shape[:-1])

    def _standardised(self, covariates: np.ndarray | None, names: Sequence[str]) -> np.ndarray:
        """u, from the covariates of some points, whose first columns have these names."""
        values = required(covariates)[:, 0, names.index(self.name)]
        return (values - required(self.centre)) / required(self.scale)


def covariate_of(structure: Structure) -> Covariate | None:
    """The factor whose coefficient a structure describes, if any. A product keeps it last."""
    last = structure.factors[-1]
    return last if isinstance(last, Covariate) else None


def covariates_in(structures: Iterable[Structure]) -> list[Covariate]:
    """That factor of each structure that has one."""
    return [each for each in map(covariate_of, structures) if each is not None]
