"""Numba's cache, which here loads a kernel without first importing the rest of the compiler.

That takes hooks which are private to numba, so only `pipeline` imports this module.
"""

from numba.core import caching, compiler, dispatcher
from numba.core.base import BaseContext
from numba.core.runtime import rtsys


class _QuickCache(caching.FunctionCache):
    def load_overload(
        self, signature: object, context: BaseContext
    ) -> compiler.CompileResult | None:
        try:
            rtsys.initialize(context)  # Machine code may refer to the runtime's symbols.
            return self._load_overload(signature, context)
        except Exception:  # Numba's own way serves, or says what is wrong.
            return super().load_overload(signature, context)


def use_quick_cache(kernel: dispatcher.Dispatcher) -> None:
    """Replace the cache of a kernel that has one."""
    if type(getattr(kernel, "_cache", None)) is caching.FunctionCache:
        kernel._cache = _QuickCache(kernel.py_func)
