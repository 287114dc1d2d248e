"""Questions about a whole model: whether it suits the samples, and what it holds."""

from collections.abc import Iterable

import numpy as np

from xkrige.errors import InputError
from xkrige.models.anisotropy import check_orientation
from xkrige.models.model import Continuous, Model, Structure
from xkrige.models.sills import variable_count
from xkrige.models.space import Space
from xkrige.models.structures import GroupError
from xkrige.models.unbounded_structures import Generalized


def check_model(model: Model, space: Space, variables: int = 1) -> None:
    """Refuse a model whose ranges, angles or sills do not suit the samples."""
    for structure in model:
        if isinstance(structure, Continuous):
            check_orientation(structure, structure.range, structure.angles, space)
        sill = getattr(structure, "sill", 1.0)
        is_for_all_variables = sill is not None and not isinstance(structure, GroupError)
        if is_for_all_variables and variable_count(sill) != variables:
            form = "a number" if variables == 1 else f"a {variables} × {variables} matrix"
            raise InputError(
                f"{structure!r} does not suit {variables} variable(s): each sill must be "
                f"{form}. Matrices are for Cokriging and Probability."
            )


def has_no_variance(model: Model) -> bool:
    """Whether a complete model is 0 at every lag, as the fit of constant values is."""
    for structure in model:
        if np.any(structure.amplitude) and (
            structure.has_sill or np.any(structure.unit_covariance(np.ones(3)))
        ):
            return False
    return True


def has_group_error(structures: Iterable[Structure]) -> bool:
    """Whether any structure is a `GroupError`."""
    return any(isinstance(structure, GroupError) for structure in structures)


def group_error_sill(structures: Iterable[Structure]) -> float:
    """The covariance that two samples share by being in one group."""
    return float(sum(part.sill or 0.0 for part in structures if isinstance(part, GroupError)))


def has_unidentified_terms(structures: Iterable[Structure]) -> bool:
    """Whether there is a `Generalized` whose terms are left out."""
    return any(isinstance(part, Generalized) and not part.is_complete for part in structures)
