"""The shortcuts through numba that kernels take, each only if this version of numba has it.

They rest on names that are private to numba: a few options, and the hooks of `trimmed_compiler`
and `quick_cache`. An option that numba does not know is left out. If either module cannot be
imported, or fails on a function, numba's own way takes over. The answers stay right, and only come
more slowly.
"""

from collections.abc import Callable
from typing import TypeAlias

Options: TypeAlias = dict[str, object]


def _is_supported(name: str, value: object) -> bool:
    """Ask numba's parser of options, which would otherwise refuse one only on the first call."""
    try:
        from numba.core.compiler import Flags
        from numba.core.registry import cpu_target

        cpu_target.options.parse_as_flags(Flags(), {name: value})
    except Exception:
        return False
    return True


def _supported(**options: object) -> Options:
    return {name: value for name, value in options.items() if _is_supported(name, value)}


def _trimmed_compilers() -> tuple[Options, Options, Options]:
    """The options that select the trimmed compiler, for both kinds of kernel and for steps."""
    try:
        from xkrige.kernels.trimmed_compiler import (
            KernelCompiler,
            RolledKernelCompiler,
            StepCompiler,
        )
    except Exception:
        return {}, {}, {}
    return (
        {"pipeline_class": KernelCompiler},
        {"pipeline_class": RolledKernelCompiler},
        {"pipeline_class": StepCompiler},
    )


def _cache_shortcut() -> Callable[..., None]:
    """The function that makes a kernel load sooner from its cache."""
    try:
        from xkrige.kernels.quick_cache import use_quick_cache
    except Exception:
        return lambda kernel: None
    return use_quick_cache


# Kernels allocate nothing, so they can do without numba's reference counts ("nrt"), whose atomic
# updates would otherwise be paid on each inner call.
_COMMON = _supported(_nrt=False, no_cfunc_wrapper=True)
_KERNEL_COMPILER, _ROLLED_COMPILER, _STEP_COMPILER = _trimmed_compilers()

shorten_loading = _cache_shortcut()
KERNEL_SHORTCUTS = _COMMON | _KERNEL_COMPILER
ROLLED_SHORTCUTS = _COMMON | _ROLLED_COMPILER
STEP_SHORTCUTS = _COMMON | _STEP_COMPILER | _supported(no_cpython_wrapper=True)
INLINE_SHORTCUTS = STEP_SHORTCUTS | _supported(forceinline=True)
CALLED_SHORTCUTS = STEP_SHORTCUTS | _supported(forceinline=False)
