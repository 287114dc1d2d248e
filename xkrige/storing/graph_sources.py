"""The files and stores that a lazy array reads, found in its Dask graph."""

from collections.abc import Iterator

import dask.array as da
import xarray as xr
import zarr
from dask.blockwise import Blockwise
from dask.highlevelgraph import Layer, MaterializedLayer
from dask.task_spec import DataNode
from xarray.backends import BackendArray
from xarray.backends.zarr import ZarrArrayWrapper


def zarr_sources(dataset: xr.Dataset) -> Iterator[zarr.Array]:
    """The Zarr arrays that computing a Dataset would read."""
    layers: dict[str, Layer] = {}
    for variable in dataset.variables.values():
        if variable.chunks is not None:
            layers.update(variable.data.dask.layers)
    for layer in layers.values():
        for source in _sources(layer):
            if isinstance(source, ZarrArrayWrapper):
                yield source.get_array()
            elif isinstance(source, zarr.Array):
                yield source


def is_only_read(array: da.Array) -> bool:
    """Whether an array is just as xarray opened it, so that computing it is only reading."""
    inputs = [array.dask.layers[name] for name in array.dask.dependencies.get(array.name, ())]
    if len(inputs) != 1 or not isinstance(inputs[0], MaterializedLayer):
        return False
    return any(isinstance(source, BackendArray) for source in _sources(inputs[0]))


def _sources(layer: Layer) -> Iterator[BackendArray | zarr.Array]:
    """Dask holds an array's source as a value of its own, or inline as a task's argument."""
    if isinstance(layer, MaterializedLayer):
        items = list(layer.values())
    elif isinstance(layer, Blockwise):
        items = [argument for argument, indices in layer.indices if indices is None]
    else:
        return
    for item in items:
        source = item.value if isinstance(item, DataNode) else item
        # Xarray wraps a source several times, to index and decode it.
        while not isinstance(source, BackendArray | zarr.Array) and hasattr(source, "array"):
            source = source.array
        if isinstance(source, BackendArray | zarr.Array):
            yield source
