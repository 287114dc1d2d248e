"""The drift: the part of the mean whose coefficients are unknown."""

import itertools
from dataclasses import dataclass

from xkrige.kernels.arguments import NO_AXIS

_NEARBY_INDICATORS = 4


@dataclass(frozen=True)
class Drift:
    """A polynomial in the coordinates, plus multiples of covariates: the columns of F."""

    degree: int = 0  # −1 where the mean is known, so that there is not even a constant
    covariates: int = 0
    # The last covariates are indicators: so many for each variable of classes.
    indicator_counts: tuple[int, ...] = ()
    # The names of the covariates before those, by which a model's `Covariate` finds its column.
    names: tuple[str, ...] = ()

    @property
    def has_constant(self) -> bool:
        """Whether the mean is unknown, so that the weights must sum to one."""
        return self.degree >= 0

    def monomials(self, dimensions: int) -> list[tuple[int, int]]:
        """The terms after the constant, each a product of two of (x, y, z, 1), by their numbers."""
        monomials: list[tuple[int, int]] = []
        if self.degree >= 1:
            monomials += [(axis, NO_AXIS) for axis in range(dimensions)]
        if self.degree >= 2:
            monomials += itertools.combinations_with_replacement(range(dimensions), 2)
        return monomials

    def term_count(self, dimensions: int) -> int:
        """The number of unknown coefficients, for one variable."""
        constants = 1 if self.has_constant else 0
        return constants + len(self.monomials(dimensions)) + self.covariates

    @property
    def nearby_covariates(self) -> int:
        """How many covariates the size of a neighbourhood must allow for. It meets few classes."""
        beyond = [max(count - _NEARBY_INDICATORS, 0) for count in self.indicator_counts]
        return self.covariates - sum(beyond)

    def nearby_term_count(self, dimensions: int) -> int:
        """As `term_count`, with only the `nearby_covariates`."""
        return self.term_count(dimensions) - self.covariates + self.nearby_covariates


KNOWN_MEAN = Drift(degree=-1)
CONSTANT_MEAN = Drift(degree=0)
