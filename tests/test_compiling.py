"""Kernels where the cache, or this CPU's instructions, cannot be had."""

import os
import subprocess
import sys
from pathlib import Path

from numba.core import caching

from xkrige.kernels.compiling import kernel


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
