"""`xkrige.explain`: the kriging system behind one cell."""

import uuid
from collections.abc import Mapping

import dask
import numpy as np
import xarray as xr

from xkrige.calls.argument_types import Duplicates, Names, SamplesLike
from xkrige.calls.arranged_samples import ArrangedSamples, arrange_samples
from xkrige.calls.fitting import fit_method
from xkrige.calls.planning import plan_for_partition
from xkrige.calls.request import Request, make_request
from xkrige.errors import InputError, suggests_keywords
from xkrige.io import metadata
from xkrige.io.output_attributes import variable_attributes
from xkrige.io.rasters.raster import Covariates
from xkrige.io.samples import SampleOptions, SampleTable
from xkrige.io.target_matching import cell_like_samples, make_target
from xkrige.io.targets import Target, TargetLike
from xkrige.kernels.status import MISSING_INPUT
from xkrige.methods.base import Method
from xkrige.methods.composite import MethodLike, leaves_of
from xkrige.methods.dispatch import BoundPlan
from xkrige.methods.explanation import Explanation, explain_cell
from xkrige.methods.linear import LinearMethod
from xkrige.methods.plan import Plan
from xkrige.models.checks import required
from xkrige.models.quantities import Block, Mean, Quantity, as_quantity
from xkrige.system.job import Job
from xkrige.system.points import Cells, Samples
from xkrige.tiling.supply import Supply


@suggests_keywords
def explain(
    samples: SamplesLike,
    name: str,
    at: TargetLike | Mapping[str, object],
    method: MethodLike = None,
    *,
    quantity: Block | Mean | None = None,
    coords: Names | None = None,
    time: str | None = None,
    error_variance: float | str | None = None,
    groups: str | None = None,
    domains: str | None = None,
    duplicates: Duplicates = "mean",
    covariates: Covariates | None = None,
) -> xr.Dataset:
    """Show the samples, weights and Lagrange multipliers behind one cell.

    This is also ``ds.krige.explain``.

    Parameters
    ----------
    at : mapping or xarray object
        One cell: its coordinates, with any covariates and domain.
    samples, name, method, quantity, coords, time, error_variance, groups, domains, duplicates
        As for `krige`; the method must be linear.
    covariates : mapping, optional
        Rasters by name, as for `krige`.

    Returns
    -------
    xarray.Dataset
        `weight`, `value`, `distance` and `row` along ``sample``; `multiplier` along ``term``,
        for drift terms about the cell; and the cell's `estimate`, `variance` and `lagrange`.
        A local variance scale adds `variance_factor`, which the `variance` includes. With
        `time`, each sample has its time, and a `time_lag` that is negative before the cell's.

    See Also
    --------
    krige : Its ``diagnostics`` describe every cell.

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
        time=time,
        error_variance=error_variance,
        groups=groups,
        domains=domains,
        duplicates=duplicates,
        covariates=covariates,
    )
    request = make_request(samples, name, method, options)
    wanted_quantity = as_quantity(quantity)
    _check_is_one_system(request, wanted_quantity)
    target = _one_cell(at, request, wanted_quantity)
    job = request.checked_job(wanted_quantity)
    cell = _placed_cell(target)
    arranged = arrange_samples(request, keeps_rows=True)
    fitted = fit_method(arranged, job)
    plan, in_reach = _plan_and_samples(arranged, fitted, job, cell)
    # Their numbers follow the samples through every selection and into the neighbourhood.
    numbered = in_reach.replace(rows=np.arange(len(in_reach)))
    bound = BoundPlan(plan, numbered)
    fields = bound(cell)
    if np.isnan(fields["estimate"]).all():
        raise _no_estimate(fields["status"][0, 0])
    explanation = explain_cell(bound, cell)
    result = _labelled(explanation, request.table, numbered, required(in_reach.rows), cell)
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
        at = cell_like_samples({str(name): value for name, value in at.items()}, request.table)
    target = make_target(at, request.table, request.method.covariate_names, quantity)
    if max(target.sizes.values(), default=1) > 1:
        raise InputError(
            "explain takes one cell, such as {'x': 10, 'y': 20} or target.isel(x=3, y=5)."
        )
    return target


def _placed_cell(target: Target) -> Cells:
    (blocks,) = dask.compute(target.blocks())
    cell, is_placed = target.locator.cells(blocks, ())
    if is_placed is not None and not is_placed.all():
        raise _no_estimate(MISSING_INPUT)
    return cell


def _no_estimate(status: int) -> InputError:
    return InputError(f"That cell has no estimate to explain: its status is {status}.")


def _plan_and_samples(
    arranged: ArrangedSamples, method: Method, job: Job, cell: Cells
) -> tuple[Plan, Samples]:
    """The samples have their rows in the Dataset. Lazy ones are only those in the cell's reach."""
    (partition,) = arranged.partitions
    plan = plan_for_partition(arranged, partition, method, job, None)
    if not arranged.request.table.is_lazy:
        return plan, arranged.in_memory().with_rows()
    supply = Supply(partition, plan, uuid.uuid4().hex)
    return supply.plan, supply.in_memory(job.space.box_around(cell.points, cell.times))


def _labelled(
    explanation: Explanation,
    table: SampleTable,
    samples: Samples,
    dataset_rows: np.ndarray,
    cell: Cells,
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
    result = xr.Dataset(variables, coordinates)
    if table.time is not None:
        lags = required(samples.times)[explanation.rows] - required(cell.times)
        result["time_lag"] = ("sample", *table.time.durations(lags))
        result.coords[table.time.name] = _times_in_rows(table, table.time.name, result.row.values)
    return result.sortby("row")


def _times_in_rows(table: SampleTable, name: str, rows: np.ndarray) -> xr.Variable:
    """As the Dataset has them."""
    positions = np.unravel_index(rows, table.shape)
    pointwise = {
        dim: xr.Variable("sample", at) for dim, at in zip(table.dims, positions, strict=True)
    }
    times = table.dataset.variables[name].to_base_variable().isel(pointwise, missing_dims="ignore")
    return times.compute().set_dims({"sample": len(rows)})
