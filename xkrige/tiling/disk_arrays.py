"""NumPy arrays that lie in temporary files, and so need not fit in memory.

The system reads a page when it is used. Its file has no name, and goes with the array's last view.
"""

import math
import mmap
import os
import tempfile

import numpy as np
from numpy.typing import DTypeLike

from xkrige.errors import InputError
from xkrige.tiling.scratch import current_scratch, no_room


class _FileMap(mmap.mmap):
    """One of these maps. A user's own may hold changes that no file has."""


def empty_on_disk(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """As `numpy.empty`, in Dask's ``temporary-directory``."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    folder = current_scratch().path.parent
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.truncate(size)
            # Without its room, a write to a full disk would kill the process.
            if hasattr(os, "posix_fallocate"):
                os.posix_fallocate(file.fileno(), 0, size)
            return np.ndarray(shape, dtype, buffer=_FileMap(file.fileno(), size))
    except OSError as error:
        raise InputError(no_room(folder, error)) from error


def release_memory(array: object) -> None:
    """If an array lies on disk, give back the pages that have been used. Its values stay."""
    while isinstance(array, np.ndarray):
        array = array.base
    if isinstance(array, _FileMap) and hasattr(mmap, "MADV_DONTNEED"):
        array.madvise(mmap.MADV_DONTNEED)
