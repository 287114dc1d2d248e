"""Generated tests draw the same cases on every run, unless a longer search is asked for.

``pytest --hypothesis-profile=explore`` draws new cases, and many more of them. Only that profile
shrinks a failing case, which can take minutes.
"""

import gc

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings
from numba.core.event import install_timer

import xkrige as xk

# The first case of a process may compile kernels, so no case has a deadline.
settings.register_profile(
    "quick",
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    phases=[Phase.explicit, Phase.generate],
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "explore",
    settings.get_profile("quick"),
    max_examples=3000,
    derandomize=False,
    phases=[Phase.explicit, Phase.generate, Phase.shrink],
)
settings.load_profile("quick")


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Spare the garbage collector from walking every imported module again and again."""
    gc.set_threshold(0)
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.set_threshold(20_000)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol():
    """Spare it too the millions of objects that are left by a test that compiles a kernel."""
    with install_timer("numba:compile", lambda seconds: gc.freeze()):
        return (yield)


@pytest.fixture(scope="session", autouse=True)
def first_kernels(request):
    """Two workers begin with different kernels, so that each finds the other's in the cache."""
    worker = getattr(request.config, "workerinput", {}).get("workerid")
    samples = pd.DataFrame({"x": [0, 9, 3, 7], "y": [0, 1, 9, 6], "v": [1.0, 3.0, 2.0, 5.0]})
    grid = xk.grid((0, 9), (0, 9), shape=2)
    if worker == "gw0":  # The solver.
        method = xk.Ordinary(xk.Power(slope=1, exponent=1), xk.Search(max_points=None))
        xk.krige(samples, "v", grid, method).compute()
    elif worker == "gw1":  # Two searches, which take as long.
        for search in (xk.Search(2), xk.Search(2, sectors=4, max_per_sector=1)):
            xk.krige(samples, "v", grid, xk.InverseDistance(power=2, search=search)).compute()


@pytest.fixture
def read(tmp_path):
    """Writes text or bytes to a file, and reads it as samples."""

    def write_and_read(content, name="samples.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return xk.read_samples(path, **options)

    return write_and_read
