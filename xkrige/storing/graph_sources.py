"""Whether a lazy array only reads a file or a store, as its Dask graph shows."""

import dask.array as da
from dask.highlevelgraph import MaterializedLayer
from dask.task_spec import DataNode
from xarray.backends import BackendArray


def is_only_read(array: da.Array) -> bool:
    """Whether an array is just as xarray opened it, so that computing it is only reading."""
    inputs = [array.dask.layers[name] for name in array.dask.dependencies.get(array.name, ())]
    if len(inputs) != 1 or not isinstance(inputs[0], MaterializedLayer):
        return False
    return any(_is_in_a_file(item) for item in inputs[0].values())


def _is_in_a_file(item: object) -> bool:
    source = item.value if isinstance(item, DataNode) else item
    # Xarray wraps a source several times, to index and decode it.
    while not isinstance(source, BackendArray) and hasattr(source, "array"):
        source = source.array
    return isinstance(source, BackendArray)
