"""Kriging for xarray. Importing it adds ``ds.krige`` to every Dataset and DataArray."""

import lazy_loader

from xkrige import accessor as _accessor  # noqa: F401
from xkrige.garbage_collection import collection_paused as _collection_paused

# The public names are listed once, in `__init__.pyi`, where editors and type checkers read them.
# Each is imported on first use: numba, Zarr and SciPy would otherwise slow every start.
_import_name, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__getattr__ = _collection_paused()(_import_name)
