"""The kernels' cache, and kernels where it, or this CPU's instructions, cannot be had."""

import ast
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
from numba.core import caching

from xkrige.kernels import cache_keys
from xkrige.kernels.compiling import kernel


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
