"""How every kernel is compiled: serial, without the GIL, and cached where that is possible."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

from xkrige.kernels.arguments import kernel_array
from xkrige.kernels.pipeline import KernelCompiler, StepCompiler

# Kernels allocate nothing, so they can do without numba's reference counts, whose atomic
# updates would otherwise be paid on each inner call. Nothing is left to fast-math.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

# Numba checks only the file of the function that it caches, not the files of those it calls.
_SOURCES = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:8]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls.

    Always call it with the same types (see `kernel_array`): processes that write different
    signatures into one cache index at the same time can mix them up.
    """
    function.__qualname__ += f"_{_SOURCES}"
    try:
        return numba.njit(nogil=True, pipeline_class=KernelCompiler, cache=True, **_OPTIONS)(
            function
        )
    except RuntimeError:  # No folder for the cache is writable.
        return numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, pipeline_class=StepCompiler, **_OPTIONS)(function)


def inline(function: Callable[..., Any]) -> Any:
    """Compile a small function that must not cost a call."""
    return numba.njit(
        no_cpython_wrapper=True, pipeline_class=StepCompiler, forceinline=True, **_OPTIONS
    )(function)


def python_and_kernel(function: Callable[..., Any]) -> Any:
    """Leave a small function as it is for Python, and let kernels call it too."""
    options = {"no_cpython_wrapper": True, "pipeline_class": StepCompiler, "forceinline": True}
    return register_jitable(**options, **_OPTIONS)(function)


plain = kernel_array
