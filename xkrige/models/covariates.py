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
    """A factor that makes a structure describe how a covariate's coefficient varies.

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

    Examples
    --------
    >>> import xkrige as xk
    >>> daily = xk.Exponential(sill=0.4, range=900e3, time_range="3D")
    >>> term = daily * xk.Covariate("elevation", centre=350, scale=300)
    >>> method = xk.Universal(xk.Nugget() + xk.Exponential() + term, drift=0, external="elevation")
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
