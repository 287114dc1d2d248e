"""Products of structures, which ``a * b`` makes."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from xkrige.errors import InputError
from xkrige.models.checks import is_sequence, required
from xkrige.models.continuous import Continuous
from xkrige.models.covariates import Covariate, covariate_of
from xkrige.models.model import Model, Structure, joined
from xkrige.models.sills import Sill, checked_sill, variable_count
from xkrige.models.structures import GroupError, Nugget


@dataclass(frozen=True, repr=False)
class Product(Structure):
    """One term of a model, whose covariance is the product of those of its factors.

    Its sill is the product of theirs, and it is filtered if any of them is. A `Covariate` comes
    last, so that the first factor always has a sill of its own.
    """

    terms: tuple[Structure, ...]
    filtered: bool = field(init=False, default=False)

    def __post_init__(self) -> None:
        terms = self.terms if is_sequence(self.terms) else ()
        if len(terms) < 2 or not all(isinstance(term, Structure) for term in terms):
            raise InputError(f"A product has two or more structures, not {self.terms!r}.")
        factors = [factor for term in self.terms for factor in term.factors]
        self._set(terms=tuple(sorted(factors, key=lambda factor: isinstance(factor, Covariate))))
        for factor in self.factors:
            _check_can_multiply(factor)
        _check_sills_agree(self)
        _check_coefficient(self)
        self._set(filtered=any(factor.filtered for factor in self.factors))

    def __repr__(self) -> str:
        return " * ".join(map(repr, self.factors))

    @property
    def factors(self) -> tuple[Structure, ...]:
        return self.terms

    @property
    def sill(self) -> Sill | None:
        """The product of the factors' sills; None if any is left out."""
        if any("sill" in factor.unset_parameters() for factor in self.factors):
            return None
        product = np.ones(())
        for factor in self.factors:
            product = product * np.array(factor.amplitude)
        return checked_sill(product)

    @property
    def is_anisotropic(self) -> bool:
        return any(factor.is_anisotropic for factor in self.factors)

    def unset_parameters(self) -> list[str]:
        names = [name for factor in self.factors for name in factor.unset_parameters()]
        return list(dict.fromkeys(names))

    def _with_sill(self, sill: Sill) -> Structure:
        first, *others = self.factors
        return Product((first._with_sill(sill), *(other._with_sill(1.0) for other in others)))

    def _with_sill_times(self, factor: float | np.ndarray) -> Structure:
        first, *others = self.factors
        return Product((first._with_sill_times(factor), *others))

    def _continuous_factors(self) -> list[Continuous]:
        factors = [factor for factor in self.factors if isinstance(factor, Continuous)]
        if self.sill is None:
            return factors
        return [factor.replace(sill=self.sill, filtered=self.filtered) for factor in factors]

    def unit_covariance(self, offsets: np.ndarray) -> np.ndarray:
        covariance = np.ones(offsets.shape[:-1])
        for factor in self.factors:
            covariance = covariance * factor.unit_covariance(offsets)
        return covariance


def _check_can_multiply(factor: Structure) -> None:
    if isinstance(factor, GroupError):
        raise InputError("A GroupError cannot be multiplied. Add it to the product instead.")
    if not factor.has_sill:
        raise InputError(
            f"{factor!r} has no sill, so it has no covariance to multiply. Add it to the product "
            "instead, or use a structure with a long range."
        )


def _check_sills_agree(product: Product) -> None:
    stated = [factor for factor in product.factors if "sill" not in factor.unset_parameters()]
    sizes = {variable_count(required(factor.amplitude)) for factor in stated}
    if len(sizes - {1}) > 1:
        raise InputError(f"The sills of {product!r} are matrices of different sizes.")


def _check_coefficient(product: Product) -> None:
    if covariate_of(product) is None:
        return
    others = product.factors[:-1]
    if any(isinstance(factor, Covariate) for factor in others):
        raise InputError(
            f"{product!r} has more than one Covariate. Give each a structure of its own, or make "
            "their product a variable."
        )
    if any(isinstance(factor, Nugget) and not factor.persistent for factor in others):
        raise InputError(
            f"In {product!r} no two samples share a coefficient. Use a structure with a range or "
            "a time_range, or give noise that depends on the covariate as error_variance=."
        )


def coefficient_of(structure: Structure) -> Structure:
    """A product without its `Covariate`. Any other structure stays as it is."""
    if covariate_of(structure) is None or len(structure.factors) == 1:
        return structure
    factors = structure.factors[:-1]
    return factors[0] if len(factors) == 1 else Product(factors)


def without_covariates(structures: Iterable[Structure]) -> Model:
    """The model as it is where every covariate lies one scale from its centre."""
    return joined(map(coefficient_of, structures))


def multiplied(first: Model, second: Model) -> Model:
    """The sum of the products of each structure of one model with each of another."""
    return joined(Product((left, right)) for left in first for right in second)
