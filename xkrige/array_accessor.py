"""``array.krige``: the Dataset's calls, without `name`."""

from __future__ import annotations

import inspect
from typing import Any

import xarray as xr

from xkrige.accessor import DatasetAccessor
from xkrige.errors import InputError


def _without_name(function: Any) -> Any:
    def call(self: DataArrayAccessor, *arguments: Any, **keywords: Any) -> Any:
        return function(self._accessor(), self._name, *arguments, **keywords)

    signature = inspect.signature(function)
    kept = [parameter for name, parameter in signature.parameters.items() if name != "name"]
    call.__dict__["__signature__"] = signature.replace(parameters=kept)
    call.__name__, call.__doc__ = function.__name__, function.__doc__
    return call


@xr.register_dataarray_accessor("krige")
class DataArrayAccessor:
    """Kriging for a DataArray of samples, whose coordinates hold all else that a call names."""

    def __init__(self, array: xr.DataArray) -> None:
        self._array = array

    @property
    def _name(self) -> Any:
        name = self._array.name
        return "values" if name is None or name in self._array.coords else name

    def _accessor(self) -> DatasetAccessor:
        crs = {key: value for key, value in self._array.attrs.items() if key == "crs"}
        return DatasetAccessor(self._array.to_dataset(name=self._name).assign_attrs(crs))

    __call__ = _without_name(DatasetAccessor.__call__)
    fit = _without_name(DatasetAccessor.fit)
    variogram = _without_name(DatasetAccessor.variogram)
    variogram_map = _without_name(DatasetAccessor.variogram_map)
    cross_validate = _without_name(DatasetAccessor.cross_validate)
    compare = _without_name(DatasetAccessor.compare)
    identify = _without_name(DatasetAccessor.identify)
    explain = _without_name(DatasetAccessor.explain)
    crossovers = _without_name(DatasetAccessor.crossovers)
    suggest_samples = _without_name(DatasetAccessor.suggest_samples)

    def plot(self, *arguments: Any, **keywords: Any) -> None:
        """Refuse, since a figure needs a whole result."""
        raise InputError("krige.plot draws a whole result. For one variable, use its own .plot().")

    def grid(self, spacing: Any = None, **keywords: Any) -> xr.Dataset:
        """Make a grid that covers the samples, as ``ds.krige.grid`` does."""
        return self._accessor().grid(spacing, **keywords)

    def mask(self, target: Any, **keywords: Any) -> xr.DataArray:
        """Make a lazy mask, as ``ds.krige.mask`` does."""
        return self._accessor().mask(target, name=self._name, **keywords)
