"""Questions about a whole model: whether it suits the samples, and what it holds."""

from collections.abc import Iterable, Sequence

import numpy as np

from xkrige.errors import InputError
from xkrige.models.anisotropy import check_orientation
from xkrige.models.continuous import Continuous
from xkrige.models.covariates import covariate_of
from xkrige.models.durations import check_duration_suits
from xkrige.models.model import Model, Structure
from xkrige.models.sills import variable_count
from xkrige.models.space import Space
from xkrige.models.structures import GroupError, Nugget
from xkrige.models.unbounded_structures import Generalized, least_drift_degree


def check_model(
    model: Model, space: Space, variables: int = 1, covariate_names: Sequence[str] = ()
) -> None:
    """Refuse a model whose ranges, angles, sills or covariates do not suit the samples."""
    for structure in model:
        _check_covariate(structure, covariate_names)
        for factor in structure.factors:
            if isinstance(factor, Continuous):
                check_orientation(factor, factor.range, factor.angles, space)
                _check_time_range(factor, space)
        sill = getattr(structure, "sill", 1.0)
        is_for_all_variables = sill is not None and not isinstance(structure, GroupError)
        if is_for_all_variables and variable_count(sill) != variables:
            form = "a number" if variables == 1 else f"a {variables} × {variables} matrix"
            raise InputError(
                f"{structure!r} does not suit {variables} variable(s): each sill must be "
                f"{form}. Matrices are for Cokriging and Probability."
            )


def _check_covariate(structure: Structure, names: Sequence[str]) -> None:
    covariate = covariate_of(structure)
    if covariate is structure:
        raise InputError(
            f"{structure!r} must multiply a structure, which says how its coefficient varies, "
            "such as xk.Exponential()."
        )
    if covariate is not None and covariate.name not in names:
        raise InputError(
            f"{structure!r} varies the coefficient of {covariate.name!r}, which is not a numeric "
            f"covariate of the drift here. Use the model in xk.Universal(model, drift=0, "
            f"external={covariate.name!r}), or leave out that term."
        )


def _check_time_range(structure: Continuous, space: Space) -> None:
    if space.time_unit is not None:
        check_duration_suits(structure, "time_range", structure.time_range, space.time_unit)
        needs_slope = isinstance(structure, Generalized) and least_drift_degree(structure) > 0
        if needs_slope and structure.time_scale:
            raise InputError(
                f"{structure!r} would need a drift in time, and a drift is in space alone. Give "
                "the time_range to its linear term only, or to another structure."
            )
        if structure.velocity is not None and len(structure.velocity) != min(space.dimensions, 2):
            raise InputError(
                f"The velocity of {structure!r} does not suit {space.dimensions}-D samples. Give "
                "(east, north), or one number on a line."
            )
    elif structure.is_temporal:
        raise InputError(
            f"{structure!r} varies only in time, but the call has no time axis. Add time= with the "
            "name of that coordinate, or give the structure a finite range."
        )
    elif structure.time_scale or structure.velocity is not None:
        raise InputError(
            f"{structure!r} varies in time, but the call has no time axis. Add time= with the "
            "name of that coordinate, or leave out time_range and any velocity."
        )


def has_no_variance(model: Model) -> bool:
    """Whether a complete model is 0 at every lag, as the fit of constant values is."""
    for structure in model:
        if np.any(structure.amplitude) and (
            structure.has_sill or np.any(structure.unit_covariance(np.ones(4)))
        ):
            return False
    return True


def is_independent(structure: Structure) -> bool:
    """Whether a structure is a plain nugget, or a product with one, which comes to the same."""
    return any(isinstance(each, Nugget) and not each.persistent for each in structure.factors)


def has_group_error(structures: Iterable[Structure]) -> bool:
    """Whether any structure is a `GroupError`."""
    return any(isinstance(structure, GroupError) for structure in structures)


def group_error_sill(structures: Iterable[Structure]) -> float:
    """The covariance that two samples share by being in one group."""
    return float(sum(part.sill or 0.0 for part in structures if isinstance(part, GroupError)))


def has_unidentified_terms(structures: Iterable[Structure]) -> bool:
    """Whether there is a `Generalized` whose terms are left out."""
    return any(isinstance(part, Generalized) and not part.is_complete for part in structures)
