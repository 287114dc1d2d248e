"""The model that is drawn with a variogram, and whether it describes the same values."""

import numpy as np
import xarray as xr

from xkrige.calls.variogram_fitting import experiment_of
from xkrige.errors import InputError, warn
from xkrige.inference.templates import product_of
from xkrige.methods.base import Method
from xkrige.methods.cokriging import Cokriging
from xkrige.methods.kriging_method import KrigingMethod, stated_models
from xkrige.methods.linear import LinearMethod
from xkrige.methods.transformed import Transformed
from xkrige.models.checks import listed, required
from xkrige.models.classes import variable_names
from xkrige.models.covariates import covariates_in
from xkrige.models.model import Model, joined
from xkrige.models.model_checks import check_model
from xkrige.models.products import without_covariates

# A model that is further than this factor from the points is taken to be in other units.
_MAX_MISMATCH = 3


def drawn_model(given: Model | Method, variogram: xr.Dataset) -> Model:
    """A complete model of one variable, or of one pair. A method stands for its model."""
    kriging = given.method if isinstance(given, Transformed) else given
    model = _only_model(kriging)
    _warn_of_varying_coefficients(model)
    model = without_covariates(model)
    if isinstance(kriging, Cokriging):
        model = _part_for_variables(kriging, variogram)
    check_model(model, experiment_of(variogram).space)
    _warn_if_drifts_differ(kriging, variogram)
    if isinstance(given, KrigingMethod) and not isinstance(given, LinearMethod):
        _warn_if_units_differ(given, model, variogram)
    return model


def _only_model(given: Model | Method) -> Model:
    models = [given] if isinstance(given, Model) else stated_models([given])
    if len(models) > 1 or not isinstance(given, Model | KrigingMethod):
        raise InputError(
            f"{type(given).__name__} has no single model to draw. Give one model, or one kriging "
            "method that has one."
        )
    if not models or not models[0].is_complete:
        raise InputError(f"Only a complete model can be drawn, not {given!r}. Fit it first.")
    return models[0]


def _part_for_variables(method: Cokriging, variogram: xr.Dataset) -> Model:
    """A variable that is not among the secondary ones is taken for the kriged one."""
    first = variogram.attrs.get("variable")
    row, column = (
        method.secondary.index(name) + 1 if name in method.secondary else 0
        for name in (first, variogram.attrs.get("other", first))
    )
    structures = []
    for structure in required(method.model):
        amplitude = structure.amplitude
        # A sill that is one number, as a group error's is, belongs to the kriged variable.
        of_kriged = amplitude if row == column == 0 else 0.0
        sill = amplitude[row][column] if isinstance(amplitude, tuple) else of_kriged
        if np.less(sill, 0):
            raise InputError(
                f"{structure!r} has a negative cross sill, which cannot be drawn. Leave out the "
                "model, or draw it with the variogram of one variable."
            )
        first_factor, *others = structure.factors
        of_unit_sill = [factor.replace(sill=1.0) for factor in others]
        structures.append(product_of([first_factor.replace(sill=sill), *of_unit_sill]))
    return joined(structures)


def _warn_of_varying_coefficients(model: Model) -> None:
    names = list(dict.fromkeys(covariate.name for covariate in covariates_in(model)))
    if names:
        warn(
            f"The model varies the coefficient of {listed(names)}, so it has no one variogram. The "
            "curves are for places that are alike in that, and the points of all places may lie "
            "above them. Cross-validation is the better check."
        )


def _warn_if_drifts_differ(method: Model | Method, variogram: xr.Dataset) -> None:
    """A method's model describes what its drift leaves, and so must the points."""
    covariates = getattr(method, "external", ())
    external = variable_names(covariates)
    removed = variogram.attrs.get("external", "")
    if not external or sorted(", ".join(external).split(", ")) == sorted(removed.split(", ")):
        return
    warn(
        f"The model describes the residuals from {listed(external)}, but the points do not. Make "
        f"the variogram with external={list(covariates)!r} and drift={getattr(method, 'drift', 0)}."
    )


def _warn_if_units_differ(method: Method, model: Model, variogram: xr.Dataset) -> None:
    """A variogram does not say whether its values were transformed, so only its size can."""
    points = experiment_of(variogram)
    predicted = np.average(points.predicted(model), weights=points.pair_counts)
    observed = np.average(points.semivariance, weights=points.pair_counts)
    if not observed / _MAX_MISMATCH <= predicted <= observed * _MAX_MISMATCH:
        warn(
            f"The model of {type(method).__name__} describes transformed values, and lies far "
            "from these points. Make the variogram of the values transformed in the same way, "
            "such as their logarithms, normal scores or indicators."
        )
