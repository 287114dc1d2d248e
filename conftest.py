"""The examples in docstrings run as a user's script would."""

import pytest


@pytest.fixture(autouse=True, scope="session")
def _as_a_script(doctest_namespace):
    """A class that an example defines would otherwise count as one of xkrige's own."""
    doctest_namespace["__name__"] = "__main__"
