"""Generated tests draw the same cases on every run, unless a longer search is asked for.

``pytest --hypothesis-profile=explore`` draws new cases, and many more of them. Only that profile
shrinks a failing case, which can take minutes.
"""

import gc

import pytest
from hypothesis import HealthCheck, Phase, settings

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


def pytest_collection_finish():
    """Spare the garbage collector from walking every imported module again and again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def read(tmp_path):
    """Writes text or bytes to a file, and reads it as samples."""

    def write_and_read(content, name="samples.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return xk.read_samples(path, **options)

    return write_and_read
