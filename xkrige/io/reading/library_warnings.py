"""Keeping the warnings of the libraries that read files away from the user."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from xkrige.errors import warn


@contextmanager
def library_warnings_filtered(source_name: str, about_the_data: str) -> Iterator[None]:
    """Drop a library's warnings, whose advice the user cannot follow.

    The first that matches the pattern ``about_the_data`` says that values were lost or changed, and
    is passed on as a KrigingWarning.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        if re.search(about_the_data, str(warning.message), re.IGNORECASE):
            warn(f"{source_name} may not have been read as it was meant: {warning.message}")
            return
