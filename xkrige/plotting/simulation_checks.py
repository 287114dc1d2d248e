"""What realizations are checked against: the samples' values, their variogram and the model."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from xkrige.calls.recorded_method import method_of
from xkrige.calls.variograms import variogram
from xkrige.errors import InputError, KrigingWarning
from xkrige.io.conversions import locator_between
from xkrige.io.coordinates import sample_axes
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
# Tied values share one score. Below this variance, the scores are no longer the model's.
_LEAST_VARIANCE_OF_SCORES = 0.9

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
    """For one slice of some realizations, which is in memory and has that slice's labels."""
    record = read_record(shown.attrs)
    sample_coords = record["sample_options"]["coords"]
    measured = None if samples is None else _same_slice(samples, record["variable"], shown)
    sample_values = None if measured is None else measured[SIMULATION].values.ravel()
    method = method_of(shown)
    reference = shown[SIMULATION].values.ravel() if sample_values is None else sample_values
    subject, transform = _transform_of(method, reference)
    model = _comparable_model(method, is_block=record["quantity"] is not None)
    azimuths = _azimuths(model, len(axis_names))
    if isinstance(method, Multigaussian) and not _has_normal_scores(sample_values, transform):
        model = None
    cells, cell_coords = _some_cells(shown, axis_names), axis_names
    if measured is not None:
        cells = _along_sample_axes(cells, axis_names, measured, sample_coords)
        cell_coords = sample_coords
    of_realizations = [
        _variogram(cells.isel({REALIZATION: index}), cell_coords, transform, azimuths, None)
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
    sample_coords = record["sample_options"]["coords"]
    time = record["sample_options"].get("time")
    # The samples of a time axis have been chosen already, since they need not be at the very time.
    for dim in (dim for dim in samples[name].dims if dim != time):
        # The positions of stations that move lie along a dimension of the stack too.
        is_in_stack = dim not in (*sample_coords, *record["target_coords"])
        if is_in_stack and dim in shown.coords and shown[dim].ndim == 0:
            samples = samples.sel({dim: shown[dim].values})
    sizes = {dim: size for axis in sample_coords for dim, size in samples[axis].sizes.items()}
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


def _has_normal_scores(sample_values: np.ndarray | None, transform: _Transform) -> bool:
    """Whether the scores that are drawn are those that the model describes.

    Without the samples they are ranks within the map, which may hold only a part of the histogram.
    """
    if sample_values is None or np.isnan(sample_values).all():
        return False
    return bool(np.nanvar(transform(sample_values)) >= _LEAST_VARIANCE_OF_SCORES)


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


def _along_sample_axes(
    cells: xr.Dataset, axis_names: Sequence[str], measured: xr.Dataset, sample_coords: Sequence[str]
) -> xr.Dataset:
    """The cells in the samples' CRS and units, which are the model's."""
    axes = sample_axes(measured, SIMULATION, sample_coords)
    locator = locator_between(sample_axes(cells, SIMULATION, axis_names), axes)
    places = axes.unscaled(locator.converted([cells[name].values for name in axis_names]))
    # One sample has all the metadata of the axes, wherever those are kept.
    like = measured.isel(dict.fromkeys(measured.dims, 0)).drop_vars(REALIZATION, errors="ignore")
    coordinates = {
        name: xr.Variable("cell", along, like[name].attrs)
        for name, along in zip(sample_coords, places, strict=True)
    }
    values, metadata = cells[SIMULATION], like[SIMULATION]
    simulated = xr.Variable(values.dims, values.values, metadata.attrs, metadata.encoding)
    return like.assign_coords(coordinates).assign({SIMULATION: simulated})


def _variogram(
    dataset: xr.Dataset,
    coords: Sequence[str],
    transform: _Transform,
    azimuths: list[float] | None,
    max_lag: float | None,
) -> xr.Dataset | None:
    """None where there are too few values for one, or no pairs."""
    array = dataset[SIMULATION]
    with np.errstate(all="ignore"):
        values = np.asarray(transform(array.values), float)
    dataset = dataset.assign({SIMULATION: (array.dims, np.where(np.isinf(values), np.nan, values))})
    lag = None if max_lag is None else max_lag / _LAG_COUNT
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", KrigingWarning)  # The simulation gave them already.
        try:
            found = variogram(
                dataset, SIMULATION, coords=coords, azimuth=azimuths, lag=lag, max_lag=max_lag
            )
        except InputError:
            return None
    return found if found.n_pairs.any() else None
