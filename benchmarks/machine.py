"""Start-up, other CPUs, and how near the solver comes to this machine's peak.

python benchmarks/machine.py [start_up] [other_cpus] [limit] [steadiness]
"""

import collections
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from workloads import WORKLOADS

from xkrige.kernels import search_loop, solver_loops

HERE = Path(__file__).parent
FIRST_MAP = """
import time; start = time.perf_counter()
import xarray, dask.array; ready = time.perf_counter()
import xkrige as xk; imported = time.perf_counter()
ds = xk.read_samples("../tests/data/reference/meuse.csv", crs="EPSG:28992")
ds.krige("zinc", ds.krige.grid(spacing=40)).compute()
print(f"{time.perf_counter() - start:.2f} s in all", end="; ")
print(f"import xarray and Dask {ready - start:.2f} s, and xkrige {imported - ready:.3f} s")
"""
FINE = """
import sys, numpy as np; from scale import best; from workloads import WORKLOADS
work = WORKLOADS["fine"]()
call = lambda: work.samples.krige("v", work.target, work.method).compute()
np.save(sys.argv[1], call().estimate); print(f"{best(call):.2f} s", end="")
"""
AVX2 = "+sse2,+sse3,+ssse3,+sse4.1,+sse4.2,+avx,+avx2,+fma,+bmi,+bmi2,+popcnt"


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.check_output(
        command, env=os.environ | environment, cwd=HERE, text=True
    ).strip()


def start_up():
    for _ in range(3):
        with tempfile.TemporaryDirectory() as cache:
            for name in ("nothing compiled", "a new process"):
                print(f"first Meuse map, {name}: {python(FIRST_MAP, NUMBA_CACHE_DIR=cache)}")


def other_cpus():
    cpus = {"native": {}, "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": AVX2}}
    cpus["generic"] = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    with tempfile.TemporaryDirectory() as folder:
        for name, settings in cpus.items():
            spent = python(FINE, f"{folder}/{name}.npy", **settings)
            gap = np.abs(np.load(f"{folder}/{name}.npy") - np.load(f"{folder}/native.npy")).max()
            print(f"fine, {name}: {spent}, largest difference {gap:.0e}")


def peak():
    """One core's rate in a large matrix product, in floating-point operations a second."""
    code = "import numpy, scale; a = numpy.ones((2500, 2500)); print(scale.best(lambda: a @ a))"
    return 2 * 2500**3 / float(python(code, OPENBLAS_NUM_THREADS="1"))


def limit(size=24):
    rate = peak()
    spent = collections.Counter()
    print(f"peak: {rate / 1e9:.0f} GFLOP/s a core")
    for module, name in ((search_loop, "search_cells"), (solver_loops, "solve_local")):

        def counted(*arguments, kernel=getattr(module, name), name=name):  # noqa: B008
            start = time.perf_counter()
            answer = kernel(*arguments)
            spent[name] += time.perf_counter() - start
            if name == "solve_local":
                runs = arguments[3]
                spent["factors"] += len(runs.starts)
            return answer

        setattr(module, name, counted)
    # A covariance is a distance, with its root counted as one operation, and then the shape.
    for name, each in (("fine", 18), ("even", 48)):
        work = WORKLOADS[name]()
        lazy = work.samples.krige("v", work.target, work.method)
        lazy.compute()
        spent.clear()
        start = time.perf_counter()
        lazy.compute(scheduler="synchronous")
        total = time.perf_counter() - start
        cells = lazy.status.size
        factor = size**3 / 3 + 4 * size**2 + each * size * (size + 1) / 2
        operations = factor * spent["factors"] / cells + 2 * size**2 + (each + 14) * size
        print(
            f"{name}: {spent['factors'] / cells:.2f} factors and {operations:.0f} operations a "
            f"cell; solver at {operations * cells / spent['solve_local'] / rate:.0%} of peak; of "
            f"one core's {total:.2f} s, solver {spent['solve_local'] / total:.0%}, search "
            f"{spent['search_cells'] / total:.0%}"
        )


def steadiness(calls=41):
    """Whether a slow call did more work, met more page faults, or had less than both cores."""
    for name in ("fine", "even"):
        work = WORKLOADS[name]()
        work.samples.krige("v", work.target, work.method).compute()
        rows = []
        for _ in range(calls):
            before, start = resource.getrusage(resource.RUSAGE_SELF), time.perf_counter()
            work.samples.krige("v", work.target, work.method).compute()
            wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF)
            fields = ("ru_utime", "ru_stime", "ru_minflt", "ru_nivcsw")
            rows.append([wall, *(getattr(after, each) - getattr(before, each) for each in fields)])
        thirds = np.array_split(sorted(rows), 3)
        for title, third in zip(("quickest", "middle", "slowest"), thirds, strict=True):
            wall, user, system, faults, preemptions = third.mean(axis=0)
            print(
                f"{name}, {title} third: {wall:.3f} s on {(user + system) / wall:.2f} cores; user "
                f"{user:.3f} s, system {system:.3f} s, {faults:.0f} page faults, "
                f"{preemptions:.0f} preemptions"
            )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("start_up", "other_cpus", "limit"):
        globals()[part]()
