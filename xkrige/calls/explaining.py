"""`xkrige.explain`: the kriging system behind one cell."""

from collections.abc import Mapping

import dask
import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.arranged_samples import arrange_samples
from xkrige.calls.fitting import fit_method
from xkrige.calls.planning import bound_in_memory
from xkrige.calls.request import Request, make_request
from xkrige.errors import InputError, suggests_keywords
from xkrige.io import metadata
from xkrige.io.output_attributes import variable_attributes
from xkrige.io.samples import SampleOptions, SampleTable
from xkrige.io.targets import Target, TargetLike, cell_like_samples, make_target
from xkrige.kernels.status import MISSING_INPUT
from xkrige.methods.composite import MethodLike, leaves_of
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.explanation import Explanation, explain_cell
from xkrige.methods.linear import LinearMethod
from xkrige.models.quantities import Block, Mean, Quantity, as_quantity
from xkrige.system.points import Cells, Fields, Samples
from xkrige.tiling.arranging import Arranged


@suggests_keywords
def explain(
    samples: SamplesLike,
    name: str,
    at: TargetLike | Mapping[str, object],
    method: MethodLike = None,
    *,
    quantity: Block | Mean | None = None,
    coords: Names | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
) -> xr.Dataset:
    """Show the samples, weights and Lagrange multipliers behind one cell.

    This is also ``ds.krige.explain``.

    Parameters
    ----------
    at : mapping or xarray object
        One cell: its coordinates, with any covariates and domain.
    samples, name, method, quantity, coords, error_variance, groups, domains, duplicates
        As for `krige`; the method must be linear.

    Returns
    -------
    xarray.Dataset
        `weight`, `value`, `distance` and `row` along ``sample``; `multiplier` along ``term``,
        for drift terms about the cell; and the cell's `estimate`, `variance` and `lagrange`.
        A local variance scale adds `variance_factor`, which the `variance` includes.

    Examples
    --------
    >>> import pandas as pd, xkrige as xk
    >>> table = pd.DataFrame({"x": [0, 10], "y": [0, 0], "t": [1.0, 3.0]})
    >>> cell = xk.explain(table, "t", {"x": 2.5, "y": 0}, xk.Power(slope=1, exponent=1))
    >>> cell.weight.values.round(9)
    array([0.75, 0.25])
    """
    options = SampleOptions(
        coords=coords,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
    )
    request = make_request(samples, name, method, options)
    wanted_quantity = as_quantity(quantity)
    _check_is_one_system(request, wanted_quantity)
    target = _one_cell(at, request, wanted_quantity)
    job = request.checked_job(wanted_quantity)
    arranged = arrange_samples(request)
    fitted = fit_method(arranged, job)
    loaded = arranged.in_memory()
    # Their numbers follow the samples through every selection and into the neighbourhood.
    numbered = loaded.samples.replace(rows=np.arange(len(loaded.samples)))
    bound = bound_in_memory(arranged, fitted, job, numbered)
    cell, fields = _estimated_cell(bound, target)
    explanation = explain_cell(bound, cell)
    result = _labelled(explanation, request.table, numbered, _first_rows(loaded))
    factor = explanation.assignment.variance_factor
    if factor is not None:
        result["variance_factor"] = factor(cell, [0])[0, 0]
    for output in bound.plan.outputs:
        attributes = variable_attributes(output, request.table, job.quantity)
        result[output.name] = ((), fields[output.name][0, 0], attributes)
    record = metadata.record(request.table, fitted, job.quantity)
    return result.assign_attrs({metadata.ATTRIBUTE: record})


def _check_is_one_system(request: Request, quantity: Quantity) -> None:
    request.refuse_stack("explain")
    is_linear = all(isinstance(leaf, LinearMethod) for leaf in leaves_of(request.method))
    if quantity.is_derivative or not is_linear:
        raise InputError(
            "explain shows one linear system: a value, block or mean by a linear kriging method."
        )


def _one_cell(
    at: TargetLike | Mapping[str, object], request: Request, quantity: Quantity
) -> Target:
    if isinstance(at, Mapping) and not isinstance(at, xr.Dataset | xr.Coordinates):
        at = cell_like_samples(at, request.table)
    target = make_target(at, request.table, request.method.covariate_names, quantity)
    if max(target.sizes.values(), default=1) > 1:
        raise InputError(
            "explain takes one cell, such as {'x': 10, 'y': 20} or target.isel(x=3, y=5)."
        )
    return target


def _estimated_cell(bound: BoundPlan, target: Target) -> tuple[Cells, Fields]:
    (blocks,) = dask.compute(target.blocks())
    cell, is_placed = target.locator.cells(blocks, ())
    status = MISSING_INPUT
    if is_placed is None or is_placed.all():
        fields = bound(cell)
        if not np.isnan(fields["estimate"]).all():
            return cell, fields
        status = fields["status"][0, 0]
    raise InputError(f"That cell has no estimate to explain: its status is {status}.")


def _first_rows(loaded: Arranged) -> np.ndarray:
    """Each sample's row in the Dataset; for merged samples, that of the first."""
    if loaded.owners is None:
        return loaded.rows
    return loaded.rows[np.unique(loaded.owners, return_index=True)[1]]


def _labelled(
    explanation: Explanation, table: SampleTable, samples: Samples, dataset_rows: np.ndarray
) -> xr.Dataset:
    """In the user's terms: values, places, rows of the Dataset and the variables' names."""
    samples = explanation.assignment.selection.narrowed_samples(samples)
    values = samples.values
    if samples.secondary is not None:
        values = np.hstack([values, samples.secondary[:, 0]])
    variables = {
        "weight": ("sample", explanation.weights),
        "distance": ("sample", explanation.distances),
        "multiplier": ("term", list(explanation.multipliers.values())),
        "lagrange": ((), explanation.lagrange),
        "value": ("sample", values[explanation.rows, explanation.variables]),
    }
    names = np.array([table.name, *explanation.assignment.method.secondary_names])
    coordinates: dict[str, object] = {
        "row": ("sample", dataset_rows[explanation.rows]),
        "of": ("sample", names[explanation.variables]),
        "term": list(explanation.multipliers),
    }
    places = table.axes.unscaled(table.space.native(samples.points[explanation.rows]))
    for axis, positions in zip(table.axes.names, places, strict=True):
        coordinates[axis] = ("sample", positions)
    return xr.Dataset(variables, coordinates).sortby("row")
