"""The kernels' cache, and kernels where it, or this CPU's instructions, cannot be had."""

import ast
import gc
import os
import runpy
import subprocess
import sys
import weakref
from pathlib import Path

import pytest
from numba.core import caching, config

from xkrige.garbage_collection import collection_paused
from xkrige.kernels import cache_keys, quick_cache
from xkrige.kernels.compiling import kernel

NEVER_COMPILED = ("xkrige.compile_notice.", "xkrige.garbage_collection.")


def parsed_imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "The cache's key does not follow relative imports."
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_the_cache_key_follows_every_import_of_a_kernel_file():
    for path in Path(cache_keys.__file__).parent.glob("*.py"):
        ours = [name for name in parsed_imports(path) if name.startswith("xkrige")]
        ours = [name for name in ours if not name.startswith(NEVER_COMPILED)]
        assert all(name.startswith("xkrige.kernels.") for name in ours), path
        assert {name.split(".")[2] for name in ours} <= cache_keys.imported_by(path.stem), path


@pytest.mark.parametrize(
    ("edited", "changed"),
    [
        ("cholesky", {"solver_loops"}),
        ("hilbert_curve", {"hilbert_curve"}),
        ("instructions", {"solver_loops", "hilbert_curve"}),
        ("trimmed_compiler", {"solver_loops", "hilbert_curve"}),
    ],
)
def test_an_edit_changes_only_the_keys_of_the_kernels_that_it_can_reach(edited, changed):
    names = ("solver_loops", "hilbert_curve")
    after = runpy.run_path(cache_keys.__file__)
    after["_SOURCES"][edited] += b"\n"
    for name in names:
        module = f"xkrige.kernels.{name}"
        assert (after["cache_key"](module) != cache_keys.cache_key(module)) == (name in changed)
    assert after["cache_key"]("__main__") != cache_keys.cache_key("__main__")


def test_a_kernel_runs_where_no_folder_for_the_cache_is_writable(monkeypatch):
    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])

    def double(value):
        return 2 * value

    compiled = kernel(double)
    assert compiled(4) == 8
    assert compiled.stats.cache_path is None


TRIPLE = """
import sys
import numpy as np
from xkrige.kernels.compiling import kernel

@kernel
def triple(values):
    return 3 * values[0]

print(triple(np.ones(1)), "numba.np.arraymath" in sys.modules)
"""


def test_a_cached_kernel_loads_without_the_rest_of_the_compiler(tmp_path):
    script = tmp_path / "triple.py"
    script.write_text(TRIPLE)
    outputs = [subprocess.check_output([sys.executable, script], text=True) for _ in range(2)]
    assert outputs == ["3.0 True\n", "3.0 False\n"]


def test_numbas_own_loading_takes_over_when_the_quick_one_fails(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    def load():
        def double(value):
            return 2 * value

        compiled = kernel(double)
        assert compiled(4) == 8
        return len(compiled.stats.cache_hits)

    assert load() == 0
    monkeypatch.setattr(quick_cache, "rtsys", None)
    assert load() == 1


@pytest.mark.parametrize("is_enabled", [True, False])
def test_a_pause_leaves_the_collector_as_it_was_and_loses_no_garbage(is_enabled):
    class Cycle:
        def __init__(self):
            self.itself = self

    frozen, thresholds = gc.get_freeze_count(), gc.get_threshold()
    if not is_enabled:
        gc.disable()
    try:
        with collection_paused():
            cycles = [weakref.ref(Cycle()) for _ in range(30_000)]
            assert all(cycle() for cycle in cycles)
        assert (gc.isenabled(), gc.get_threshold()) == (is_enabled, thresholds)
    finally:
        gc.enable()
    assert bool(gc.get_freeze_count()) == bool(frozen)
    gc.collect()
    assert not any(cycle() for cycle in cycles)


def test_the_collector_still_runs_after_dask_was_imported_in_a_pause():
    script = """
import gc
from xkrige.garbage_collection import collection_paused
with collection_paused():
    import dask.array
dask.array.ones(9)[2:5]
assert gc.isenabled() and gc.get_threshold()[0]"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_generic_cpu_gives_gstats_answers(tmp_path):
    settings = {
        "NUMBA_CPU_NAME": "generic",
        "NUMBA_CPU_FEATURES": "",
        "NUMBA_CACHE_DIR": str(tmp_path),
    }
    cases = Path(__file__).with_name("test_reference.py")
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", cases]
    command += ["-k", "not variogram"]
    assert subprocess.run(command, env=os.environ | settings).returncode == 0
