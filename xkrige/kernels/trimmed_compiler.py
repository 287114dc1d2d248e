"""Numba's compiler, spared the work that kernels do not need. It halves the first call's wait.

Numba optimises every function and turns it into machine code, and does so again inside each of
its callers. Here only the outermost kernel is. That takes hooks which are private to numba, so only
`pipeline` imports this module, and it is ready for the import or a compilation to fail.
"""

import gc
from collections.abc import Callable
from typing import ClassVar

from llvmlite.binding import Linkage, ModuleRef, parse_assembly
from numba.core import codegen, compiler, compiler_machinery

# Kernels have no closures, array expressions or `with` blocks for these passes to look for.
_UNUSED_PASSES = ("InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "WithLifting")


def _require(owner: object, *names: str) -> None:
    """Overriding or setting a name that numba no longer has would fail in silence."""
    for name in names:
        if not hasattr(owner, name):
            raise AttributeError(f"{owner!r} has no {name} in this version of numba.")


_require(compiler.Compiler, "compile_extra", "define_pipelines")
_require(
    codegen.JITCodeLibrary,
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
)


class _Library(codegen.JITCodeLibrary):
    """Leaves functions as they are until they have been linked."""

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout


class _StepLibrary(_Library):
    """Code that is only ever linked into a kernel, and so needs no optimising of its own."""

    _final_module: ModuleRef

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the functions for callers to link, and have no machine code made of them."""
        _require(self, "_finalized")
        self._finalized = True
        functions = self._get_module_for_linking()
        self._final_module = _variables_of(self._final_module)
        if self._get_module_for_linking() is not functions:
            raise RuntimeError("Numba would link callers to a module without the functions.")
        super()._finalize_final_module()


def _variables_of(module: ModuleRef) -> ModuleRef:
    """A module of only the exported variables, in which numba stores functions' environments."""
    definitions = []
    for variable in module.global_variables:
        is_local = variable.linkage in (Linkage.internal, Linkage.private)
        if not is_local and not variable.is_declaration:
            definitions.append(str(variable))
    result = parse_assembly("\n".join(definitions))
    result.triple = module.triple
    result.data_layout = module.data_layout
    return result


class _KernelLibrary(_Library):
    """One round of optimisation: numba's first is for reference counts, which kernels lack."""

    def _optimize_final_module(self) -> None:
        manager = self._codegen._module_pass_manager()
        if isinstance(manager, tuple):  # With LLVM's newer pass manager comes its builder.
            manager, pass_builder = manager
            manager.run(self._final_module, pass_builder)
        else:
            manager.run(self._final_module)


class _TrimmedCompiler(compiler.Compiler):
    """Runs fewer passes, and writes into a library of the caller's choice."""

    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (compiler_pass, description)
                for compiler_pass, description in pipeline.passes
                if compiler_pass.__name__ not in _UNUSED_PASSES
            ]
        return pipelines

    def compile_into(
        self, library_class: type[codegen.JITCodeLibrary], function: Callable[..., object]
    ) -> compiler.CompileResult:
        _require(self.state, "library")
        library = library_class(self.state.targetctx.codegen(), function.__qualname__)
        library.enable_object_caching()
        self.state.library = library
        # Compiling makes millions of objects, and collecting them takes a quarter of its time.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            return self.compile_extra(function)
        finally:
            if was_collecting:
                gc.enable()


class GuardedCompiler(compiler.Compiler):
    """Tries the trimmed compiler, and is numba's own from the first time that it fails."""

    library_class: ClassVar[type[codegen.JITCodeLibrary]]
    failure: ClassVar[str | None] = None  # why the trimmed compiler was given up

    def __init__(self, *arguments: object, **keywords: object) -> None:
        super().__init__(*arguments, **keywords)
        self.new_trimmed_compiler = lambda: _TrimmedCompiler(*arguments, **keywords)

    def compile_extra(self, function: Callable[..., object]) -> compiler.CompileResult:
        if GuardedCompiler.failure is not None:
            return super().compile_extra(function)
        try:
            return self.new_trimmed_compiler().compile_into(self.library_class, function)
        except Exception as error:
            failure = repr(error)
        # A fault in the function itself is raised again here, before the trimming gets the blame.
        result = super().compile_extra(function)
        GuardedCompiler.failure = failure
        return result


class KernelCompiler(GuardedCompiler):
    """For a function that Python calls."""

    library_class = _KernelLibrary


class StepCompiler(GuardedCompiler):
    """For a function that only kernels call."""

    library_class = _StepLibrary
