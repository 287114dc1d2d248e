"""``ds.krige`` and ``array.krige``: the public functions, with their first argument bound."""

from __future__ import annotations

import functools
import importlib
import inspect
from collections.abc import Callable
from types import MethodType
from typing import TYPE_CHECKING

import xarray as xr

from xkrige.errors import InputError

if TYPE_CHECKING:
    from xkrige.methods.base import Method


class _BoundFunction:
    """A public function as a method of an accessor.

    The function is imported when it is first looked up, so that ``import xkrige`` stays quick.
    """

    def __init__(self, function_name: str) -> None:
        self._function_name = function_name

    def __get__(self, accessor: _Accessor | None, owner: type[_Accessor]) -> Callable[..., object]:
        method = _as_method(self._function_name, owner is DataArrayAccessor)
        return method if accessor is None else MethodType(method, accessor)


@functools.cache
def _as_method(function_name: str, is_for_array: bool) -> Callable[..., object]:
    """With the function's docstring, and its signature less what the accessor supplies."""
    function = getattr(importlib.import_module("xkrige"), function_name)
    signature = inspect.signature(function)
    first, *others = signature.parameters.values()
    supplies_name = is_for_array and "name" in signature.parameters
    name_comes_second = bool(others) and others[0].name == "name"

    @functools.wraps(function)
    def method(self: _Accessor, /, *arguments: object, **keywords: object) -> object:
        if not supplies_name:
            return function(self._dataset(), *arguments, **keywords)
        if name_comes_second:
            return function(self._dataset(), self._name(), *arguments, **keywords)
        return function(self._dataset(), *arguments, name=self._name(), **keywords)

    if supplies_name:
        others = [parameter for parameter in others if parameter.name != "name"]
    parameters = [first.replace(name="self", annotation=inspect.Parameter.empty), *others]
    vars(method)["__signature__"] = signature.replace(parameters=parameters)
    return method


class _Accessor:
    """The calls that take samples."""

    __call__ = _BoundFunction("krige")
    compare = _BoundFunction("compare")
    cross_validate = _BoundFunction("cross_validate")
    crossovers = _BoundFunction("crossovers")
    drift = _BoundFunction("drift")
    explain = _BoundFunction("explain")
    fit = _BoundFunction("fit")
    grid = _BoundFunction("covering_grid")
    identify = _BoundFunction("identify")
    mask = _BoundFunction("mask")
    simulate = _BoundFunction("simulate")
    suggest_samples = _BoundFunction("suggest_samples")
    variogram = _BoundFunction("variogram")
    variogram_map = _BoundFunction("variogram_map")

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def _name(self) -> object:
        """The name under which a DataArray stands in its Dataset."""
        name = self._data.name
        return "values" if name is None or name in self._data.coords else name

    def _dataset(self) -> xr.Dataset:
        if isinstance(self._data, xr.Dataset):
            return self._data
        dataset = self._data.to_dataset(name=self._name())
        if "crs" in self._data.attrs:
            dataset = dataset.assign_attrs(crs=self._data.attrs["crs"])
        return dataset


@xr.register_dataset_accessor("krige")
class DatasetAccessor(_Accessor):
    """Kriging for a Dataset of samples, and what can be done with a result.

    ``ds.krige(...)`` is ``xkrige.krige(ds, ...)``, ``ds.krige.fit(...)`` is
    ``xkrige.fit(ds, ...)``, and so on. ``ds.krige.grid`` is `xkrige.covering_grid`.
    """

    plot = _BoundFunction("plot")
    to_file = _BoundFunction("to_file")
    to_geodataframe = _BoundFunction("to_geodataframe")
    to_zarr = _BoundFunction("to_zarr")

    @property
    def method(self) -> Method:
        """The filled-in method behind a result. It can be passed back to ``ds.krige``."""
        return importlib.import_module("xkrige").method_of(self._dataset())


@xr.register_dataarray_accessor("krige")
class DataArrayAccessor(_Accessor):
    """Kriging for a DataArray of samples, whose coordinates hold all else that a call names.

    Its calls are the Dataset's, without `name`.
    """

    def plot(self, *arguments: object, **keywords: object) -> None:
        """Refuse, since a figure needs a whole result."""
        raise InputError("krige.plot draws a whole result. For one variable, use its own .plot().")
