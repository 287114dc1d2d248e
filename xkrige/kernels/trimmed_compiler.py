"""Numba's compiler, spared the work that kernels do not need. It halves the first call's wait.

Numba optimises every function and turns it into machine code, and does so again inside each of
its callers. Here only the outermost kernel is. That takes hooks which are private to numba, so only
`pipeline` imports this module, and it is ready for the import or a compilation to fail.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import ClassVar

from llvmlite.binding import (
    Linkage,
    ModuleRef,
    create_pass_builder,
    create_pipeline_tuning_options,
    parse_assembly,
)
from numba.core import (
    codegen,
    compiler,
    compiler_machinery,
    config,
    lowering,
    typed_passes,
    types,
    typing,
)

from xkrige.garbage_collection import collection_paused

# Kernels have no closures, array expressions or `with` blocks for these passes to look for.
_UNUSED_PASSES = ("InlineClosureLikes", "NopythonRewrites", "InlineOverloads", "WithLifting")


def _require(owner: object, *names: str) -> None:
    """Overriding or setting a name that numba no longer has would fail in silence."""
    for name in names:
        if not hasattr(owner, name):
            raise AttributeError(f"{owner!r} has no {name} in this version of numba.")


_require(compiler.Compiler, "compile_extra", "define_pipelines")
_require(typed_passes.NativeLowering, "lowering_class")
_require(lowering.Lower, "delvar")
_require(typing.Context, "resolve_function_type")
_require(
    codegen.JITCodeLibrary,
    "add_linking_library",
    "_get_module_for_linking",
    "_optimize_functions",
    "_optimize_final_module",
    "_finalize_final_module",
)


class _Library(codegen.JITCodeLibrary):
    """Leaves functions as they are until they have been linked."""

    def _optimize_functions(self, module: ModuleRef) -> None:
        module.data_layout = self._codegen._data_layout


class _StepLibrary(_Library):
    """Code that is only ever linked into a kernel, and so needs no optimising of its own.

    Nor is it linked to its callees until a kernel asks, or each would be copied at every level.
    """

    _final_module: ModuleRef
    is_known_to_link: ClassVar[bool] = False

    def __init__(self, *arguments: object) -> None:
        super().__init__(*arguments)
        self.callees: list[codegen.JITCodeLibrary] = []
        self.own_code: ModuleRef = None

    def add_linking_library(self, library: codegen.JITCodeLibrary) -> None:
        self.callees.append(library)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        """Keep the functions for callers to link, and have no machine code made of them."""
        self.own_code = self._final_module
        self._final_module = _variables_of(self.own_code)
        super()._finalize_final_module()
        if not _StepLibrary.is_known_to_link:
            self.try_linking()

    def try_linking(self) -> None:
        """Fail while numba's own compiler can still take over, if numba now links another way."""
        caller = codegen.JITCodeLibrary(self._codegen, "caller")
        caller.add_linking_library(self)
        caller.finalize()
        if not _StepLibrary.is_known_to_link:
            raise RuntimeError("Numba would link callers to a module without the functions.")

    def _get_module_for_linking(self) -> ModuleRef:
        """The step and all that it calls, as functions which LLVM drops where they are unused."""
        _StepLibrary.is_known_to_link = True
        libraries = list(_reached_from(self, set()))
        module = self.own_code.clone()
        for library in libraries[1:]:
            if isinstance(library, _StepLibrary):
                module.link_in(library.own_code, preserve=True)
        # Numba's own functions come last, since the linker takes only those that are called.
        for library in libraries:
            if not isinstance(library, _StepLibrary):
                module.link_in(library._get_module_for_linking(), preserve=True)
        for function in module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        return module


def _reached_from(
    library: codegen.JITCodeLibrary, seen: set[codegen.JITCodeLibrary]
) -> Iterator[codegen.JITCodeLibrary]:
    """A library, and then those of all that it calls through steps, each once."""
    if library in seen:
        return
    seen.add(library)
    yield library
    if isinstance(library, _StepLibrary):
        for callee in library.callees:
            yield from _reached_from(callee, seen)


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


class _RolledKernelLibrary(_KernelLibrary):
    """Leaves loops as they are written."""

    def _optimize_final_module(self) -> None:
        options = create_pipeline_tuning_options(speed_level=int(config.OPT))
        options.loop_unrolling = False
        options.loop_vectorization = False
        pass_builder = create_pass_builder(self._codegen._tm, options)
        pass_builder.getModulePassManager().run(self._final_module, pass_builder)


class _Lowerer(lowering.Lower):
    """Writes no code for the end of a variable's life, since no references are counted."""

    def delvar(self, name: str) -> None:
        if self.context.enable_nrt:
            super().delvar(name)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = f"xkrige_lowering_{id(_Lowerer)}"  # Numba takes a name once, even if this is reloaded.

    @property
    def lowering_class(self) -> type[lowering.Lower]:
        return _Lowerer


class _RememberingTyper:
    """Numba's typing context, which would try every template of an operator at each use of it."""

    signatures: ClassVar[dict[tuple[types.Type, ...], object]] = {}

    def __init__(self, context: typing.Context) -> None:
        self.context = context

    def __getattr__(self, name: str) -> object:
        return getattr(self.context, name)

    def resolve_function_type(
        self, function: types.Type, arguments: Sequence[types.Type], keywords: dict[str, types.Type]
    ) -> object:
        if keywords or type(function) is not types.Function:
            return self.context.resolve_function_type(function, arguments, keywords)
        call = (function, *arguments)
        if self.signatures.get(call) is None:
            self.signatures[call] = self.context.resolve_function_type(function, arguments, {})
        return self.signatures[call]


class _TrimmedCompiler(compiler.Compiler):
    """Runs fewer passes, and writes into a library of the caller's choice."""

    def define_pipelines(self) -> list[compiler_machinery.PassManager]:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [
                (
                    _Lowering if compiler_pass is typed_passes.NativeLowering else compiler_pass,
                    description,
                )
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
        self.state.typingctx = _RememberingTyper(self.state.typingctx)
        with collection_paused():
            return self.compile_extra(function)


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


class RolledKernelCompiler(GuardedCompiler):
    """The same, without unrolling or vectorising its loops."""

    library_class = _RolledKernelLibrary


class StepCompiler(GuardedCompiler):
    """For a function that only kernels call."""

    library_class = _StepLibrary
