"""Numba's compiler, spared the work that kernels do not need. It halves the first call's wait.

Numba optimises every function and turns it into machine code, and does so again inside each of
its callers. Here only the outermost kernel is. This overrides hooks that are numba's own: should
they change, they go unused, and compiling is merely slower.
"""

import gc
from typing import Any

from numba.core import codegen, compiler


class _LinkedOnly(codegen.JITCodeLibrary):
    """Code that is only ever linked into a kernel."""

    def _optimize_final_module(self) -> None:
        pass

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._shared_module = self._get_module_for_linking().clone()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class _Kernel(codegen.JITCodeLibrary):
    """One round of optimisation: numba's first is for reference counts, which kernels lack."""

    def _optimize_final_module(self) -> None:
        made = self._codegen._module_pass_manager()
        if isinstance(made, tuple):
            made[0].run(self._final_module, made[1])
        else:
            made.run(self._final_module)


class _Compiler(compiler.Compiler):
    def define_pipelines(self) -> list[Any]:
        """Kernels have no closures, array expressions or `with` blocks to look for."""
        unused = ("InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "WithLifting")
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [own for own in pipeline.passes if own[0].__name__ not in unused]
        return pipelines


class KernelCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Kernel(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes millions of objects, and collecting them takes a quarter of its time.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return super().compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class StepCompiler(_Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)
