"""How every kernel is compiled: serial, without the GIL, and cached where that is possible."""

from collections.abc import Callable
from typing import ParamSpec, TypeVar

import numba
from numba.core import event
from numba.extending import register_jitable

from xkrige.compile_notice import give_notice
from xkrige.kernels.addresses import CHECKS_POINTERS
from xkrige.kernels.cache_keys import cache_key
from xkrige.kernels.pipeline import (
    CALLED_SHORTCUTS,
    INLINE_SHORTCUTS,
    KERNEL_SHORTCUTS,
    ROLLED_SHORTCUTS,
    STEP_SHORTCUTS,
    Options,
    shorten_loading,
)

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# Division by zero gives an infinity or a NaN, as in NumPy. Nothing is left to fast-math.
_OPTIONS = {"error_model": "numpy", "boundscheck": CHECKS_POINTERS}


class _Announcer(event.Listener):
    """Numba tells it of each function that it compiles, and of none that it loads from a cache."""

    def on_start(self, started: event.Event) -> None:
        if str(started.data["dispatcher"].py_func.__module__).startswith("xkrige."):
            give_notice()

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a function that Python calls.

    Always call it with the same types (see `kernel_array`): processes that write different
    signatures into one cache index at the same time can mix them up.
    """
    return _cached(function, KERNEL_SHORTCUTS)


def rolled_kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """A kernel that is written in vectors and quads, and so compiles sooner with no unrolling."""
    return _cached(function, ROLLED_SHORTCUTS)


def _cached(
    function: Callable[Parameters, Result], shortcuts: Options
) -> Callable[Parameters, Result]:
    mode = "_checked" if CHECKS_POINTERS else ""
    function.__qualname__ += f"_{cache_key(function.__module__)}{mode}"
    options = {"nogil": True, **_OPTIONS, **shortcuts}
    try:
        cached = numba.njit(cache=True, **options)(function)
        shorten_loading(cached)
    except RuntimeError:  # No folder for the cache is writable.
        return numba.njit(**options)(function)
    return cached


def step(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a function that only kernels call.

    Numba compiles it again for each literal integer that it is given. See `not_literal`.
    """
    return numba.njit(**_OPTIONS, **STEP_SHORTCUTS)(function)


def called(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a long step that has several callers, and keep one copy of its machine code."""
    return numba.njit(**_OPTIONS, **CALLED_SHORTCUTS)(function)


def inline(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Compile a step that must not cost a call. Steps that it is first to call are inlined too."""
    return numba.njit(**_OPTIONS, **INLINE_SHORTCUTS)(function)


def python_and_kernel(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Leave a small function as it is for Python, and let kernels inline it too."""
    return register_jitable(**_OPTIONS, **INLINE_SHORTCUTS)(function)
