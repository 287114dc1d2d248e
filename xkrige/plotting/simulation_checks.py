"""What realizations are checked against: the samples' values, their variogram and the model."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xkrige.calls.recorded_method import method_of
from xkrige.calls.variograms import variogram
from xkrige.errors import InputError, KrigingWarning
from xkrige.io.metadata import read_record
from xkrige.methods.base import Method
from xkrige.methods.linear import LinearMethod, Universal
from xkrige.methods.lognormal import Lognormal
from xkrige.methods.multigaussian import Multigaussian
from xkrige.methods.residual import Residual
from xkrige.methods.transformed import Transformed
from xkrige.models.checks import required
from xkrige.models.model import Model, continuous_structures, joined
from xkrige.plotting.map_slice import thinning_window
from xkrige.system.realizations import REALIZATION, SIMULATION

_MAX_CELLS = 3000
_MAX_SAMPLES = 20_000
_LAG_COUNT = 15

_Transform = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, kw_only=True)
class Comparison:
    """What is None was not given, or does not apply."""

    sample_values: np.ndarray | None
    subject: str  # what the variograms are of
    of_realizations: list[xr.Dataset]
    of_samples: xr.Dataset | None
    model: Model | None


def comparison_of(
    shown: xr.Dataset, axis_names: Sequence[str], samples: xr.Dataset | xr.DataArray | None
) -> Comparison:
    """For one slice of some realizations, which is in memory."""
    record = read_record(shown.attrs)
    sample_coords = record["sample_options"]["coords"]
    measured = None if samples is None else _same_slice(samples, record["variable"], shown)
    sample_values = None if measured is None else measured[SIMULATION].values.ravel()
    method = method_of(shown)
    reference = shown[SIMULATION].values.ravel() if sample_values is None else sample_values
    subject, transform = _transform_of(method, reference)
    model = _comparable_model(method, is_block=record["quantity"] is not None)
    azimuths = _azimuths(model, len(axis_names))
    cells = _some_cells(shown, axis_names)
    of_realizations = [
        _variogram(cells.isel({REALIZATION: index}), axis_names, transform, azimuths, None)
        for index in range(cells.sizes[REALIZATION])
    ]
    found = [each for each in of_realizations if each is not None]
    of_samples = None
    if measured is not None and found:
        max_lag = float(found[0].distance.max())
        of_samples = _variogram(measured, sample_coords, transform, azimuths, max_lag)
    return Comparison(
        sample_values=sample_values,
        subject=subject,
        of_realizations=found,
        of_samples=of_samples,
        model=model,
    )


def _same_slice(samples: xr.Dataset | xr.DataArray, name: str, shown: xr.Dataset) -> xr.Dataset:
    """Some of the samples of the slice that is shown, under the realizations' name."""
    if isinstance(samples, xr.DataArray):
        samples = samples.to_dataset(name=name)
    if name not in samples:
        raise InputError(f"samples must be the Dataset that was simulated, which has {name!r}.")
    record = read_record(shown.attrs)
    axes = [samples[axis] for axis in record["sample_options"]["coords"]]
    sizes = {dim: size for axis in axes for dim, size in axis.sizes.items()}
    for dim in samples[name].dims:
        if dim in shown.coords and dim not in sizes:
            samples = samples.sel({dim: shown[dim].values})
    samples = samples.isel(thinning_window(sizes, _MAX_SAMPLES))
    return samples.assign({SIMULATION: samples[name].compute()})


def _transform_of(method: Method, reference: np.ndarray) -> tuple[str, _Transform]:
    """What the model describes, and the function that gives it."""
    if isinstance(method, Lognormal):
        return "logarithms", np.log
    if isinstance(method, Transformed):
        return "transformed values", method._transform.forward
    if not isinstance(method, Multigaussian) or np.isnan(reference).all():
        return "values", np.asarray
    from scipy.special import ndtri

    values, counts = np.unique(reference[~np.isnan(reference)], return_counts=True)
    scores = ndtri((np.cumsum(counts) - counts / 2) / counts.sum())
    return "normal scores", lambda given: np.interp(given, values, scores)


def _comparable_model(method: Method, *, is_block: bool) -> Model | None:
    """None where the realizations hold more than the model describes, or are its averages."""
    if isinstance(method, Transformed):
        method = method.method
    has_trend = isinstance(method, Universal | Residual) and method.drift != 0
    if is_block or has_trend or method.covariate_names:
        return None
    if isinstance(method, LinearMethod):
        kept = [structure for structure in method._direct_model if not structure.filtered]
        return joined(kept) if kept else None
    return required(method.model) if isinstance(method, Lognormal | Multigaussian) else None


def _azimuths(model: Model | None, dimensions: int) -> list[float] | None:
    """Along and across an ellipse. In 3-D the samples' pairs must be level, as a map's are."""
    ellipses = [each for each in continuous_structures(model or ()) if each.is_anisotropic]
    if not ellipses and dimensions < 3:
        return None
    azimuth = ellipses[0].angles.azimuth if ellipses else 0.0
    return [azimuth % 180, (azimuth + 90) % 180]


def _some_cells(shown: xr.Dataset, axis_names: Sequence[str]) -> xr.Dataset:
    """A random choice, which unlike every nth cell keeps some short lags."""
    has_value = shown[SIMULATION].notnull().any(REALIZATION)
    indices = np.argwhere(has_value.values)
    chosen = np.random.default_rng(0).permutation(indices)[:_MAX_CELLS]
    cells = shown[[SIMULATION]].isel(
        {
            dim: xr.Variable("cell", along)
            for dim, along in zip(has_value.dims, chosen.T, strict=True)
        }
    )
    scalars = [name for name in axis_names if cells[name].ndim == 0]
    return cells.assign_coords(
        {name: cells[name].variable.set_dims({"cell": len(chosen)}) for name in scalars}
    )


def _variogram(
    dataset: xr.Dataset,
    coords: Sequence[str],
    transform: _Transform,
    azimuths: list[float] | None,
    max_lag: float | None,
) -> xr.Dataset | None:
    """None where there are too few values for one."""
    array = dataset[SIMULATION]
    with np.errstate(all="ignore"):
        values = np.asarray(transform(array.values), float)
    dataset = dataset.assign({SIMULATION: (array.dims, np.where(np.isinf(values), np.nan, values))})
    lag = None if max_lag is None else max_lag / _LAG_COUNT
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # The simulation gave them already.
        try:
            return variogram(
                dataset, SIMULATION, coords=coords, azimuth=azimuths, lag=lag, max_lag=max_lag
            )
        except InputError:
            return None
