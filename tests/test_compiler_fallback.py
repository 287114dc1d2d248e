"""Kernels still compile, and are right, when a name that is private to numba goes away.

Numba cannot run with one of its own names removed. So the name is changed on our side instead, in
a copy of the source, which leaves the same disagreement between the two.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from numba.core import caching
from numba.core.errors import TypingError

from xkrige import kernels

KERNELS = Path(kernels.__file__).parent
HOOKS = [
    "codegen",
    "JITCodeLibrary",
    "Compiler",
    "compile_extra",
    "define_pipelines",
    "passes",
    "state",
    "targetctx",
    "typingctx",
    "resolve_function_type",
    "library",
    "enable_object_caching",
    "_codegen",
    "_data_layout",
    "_final_module",
    "_finalize_final_module",
    "add_linking_library",
    "_get_module_for_linking",
    "_module_pass_manager",
    "_optimize_final_module",
    "_optimize_functions",
    "_tm",
    "delvar",
    "lowering_class",
    "NativeLowering",
]
OPTIONS = ["_nrt", "no_cfunc_wrapper", "no_cpython_wrapper", "forceinline"]


def without(name, source):
    return re.sub(rf"\b{name}\b", f"{name}_gone", source)


@pytest.fixture
def load(monkeypatch):
    """Loads fresh copies of the compiling modules, with an edit to their source and no cache."""
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])

    def load_modules(edit):
        modules = {}
        for name in ("trimmed_compiler", "pipeline", "compiling"):
            path = KERNELS / f"{name}.py"
            module = ModuleType(f"xkrige.kernels.{name}")
            module.__file__ = str(path)
            try:
                exec(edit(path.read_text()), vars(module))
            except (ImportError, AttributeError):
                if name != "trimmed_compiler":
                    raise
                module = None  # Importing it now raises an ImportError.
            monkeypatch.setitem(sys.modules, f"xkrige.kernels.{name}", module)
            modules[name] = module
        return modules

    return load_modules


def assert_compiles_correctly(compiling):
    @compiling.inline
    def square(value):
        return value * value

    @compiling.step
    def sum_of_squares(values):
        total = 0.0
        for index in range(len(values)):
            total += square(values[index])
        return total

    @compiling.kernel
    def mean_square(values):
        return sum_of_squares(values) / len(values)

    @compiling.rolled_kernel
    def total_square(values):
        return sum_of_squares(values)

    assert mean_square(np.array([1.0, 2.0, 5.0])) == 10.0
    assert total_square(np.array([1.0, 2.0, 5.0])) == 30.0


def is_trimmed(modules):
    if "pipeline_class" not in modules["pipeline"].KERNEL_SHORTCUTS:
        return False
    return modules["trimmed_compiler"].GuardedCompiler.failure is None


def test_this_numba_has_every_shortcut(load):
    modules = load(lambda source: source)
    assert_compiles_correctly(modules["compiling"])
    assert is_trimmed(modules)
    assert set(OPTIONS) <= set(modules["pipeline"].INLINE_SHORTCUTS)


def test_every_private_attribute_in_use_is_among_the_hooks():
    source = (KERNELS / "trimmed_compiler.py").read_text()
    assert set(re.findall(r"\.(_[a-z]\w*)", source)) <= set(HOOKS)


@pytest.mark.parametrize("name", HOOKS)
def test_numbas_own_compiler_takes_over_without_a_hook(load, name):
    modules = load(lambda source: without(name, source))
    assert_compiles_correctly(modules["compiling"])
    assert not is_trimmed(modules)


@pytest.mark.parametrize("name", OPTIONS)
def test_an_unknown_option_is_left_out(load, name):
    modules = load(lambda source: without(name, source))
    assert_compiles_correctly(modules["compiling"])
    assert set(modules["pipeline"].INLINE_SHORTCUTS) == {*OPTIONS, "pipeline_class"} - {name}


@pytest.mark.parametrize("name", ["Flags", "cpu_target", "parse_as_flags"])
def test_all_options_are_left_out_where_numba_cannot_be_asked(load, name):
    modules = load(lambda source: without(name, source))
    assert_compiles_correctly(modules["compiling"])
    assert set(modules["pipeline"].INLINE_SHORTCUTS) == {"pipeline_class"}


@pytest.mark.parametrize(
    ("call", "changed"),
    [
        ("_module_pass_manager()", "_module_pass_manager('an argument too many')"),
        # As if numba asked for the module to link in another way, and so got the emptied one.
        ("def _get_module_for_linking(", "def _never_asked_for("),
    ],
)
def test_numbas_own_compiler_takes_over_when_a_hook_has_changed(load, call, changed):
    modules = load(lambda source: source.replace(call, changed))
    assert_compiles_correctly(modules["compiling"])
    assert not is_trimmed(modules)


def test_a_fault_in_a_kernel_is_raised_and_keeps_the_trimmed_compiler(load):
    modules = load(lambda source: source)

    @modules["compiling"].kernel
    def faulty(value):
        return value.no_such_field

    with pytest.raises(TypingError, match="no_such_field"):
        faulty(1.0)
    assert is_trimmed(modules)


KRIGE_WITH_FALLBACK = """
import test_reference
from xkrige.kernels import pipeline, trimmed_compiler

(case,) = [case for case in test_reference.CASES if case["name"] == "ordinary_local"]
test_reference.test_agrees_with_gstat(case)
assert "_module_pass_manager_gone" in trimmed_compiler.GuardedCompiler.failure
assert set(pipeline.KERNEL_SHORTCUTS) == {"no_cfunc_wrapper", "pipeline_class"}
"""


def test_kriging_gives_gstats_answer_without_the_shortcuts(tmp_path):
    """The first kernel fails only at the end of its compiling, and reference counts are on."""
    copy = tmp_path / "xkrige"
    shutil.copytree(KERNELS.parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    for file, name in [("trimmed_compiler.py", "_module_pass_manager"), ("pipeline.py", "_nrt")]:
        path = copy / "kernels" / file
        path.write_text(without(name, path.read_text()))
    settings = {
        "PYTHONPATH": os.pathsep.join([str(tmp_path), str(Path(__file__).parent)]),
        "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
        "NUMBA_OPT": "0",  # It compiles sooner, and takes the same way through numba.
    }
    command = [sys.executable, "-c", KRIGE_WITH_FALLBACK]
    subprocess.run(command, env=os.environ | settings, cwd=tmp_path, check=True)
