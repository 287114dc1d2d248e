"""Errors and warnings as the command shows them: one line each, in terms of its flags."""

import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from xkrige.errors import InputError, KrigingWarning

# With this variable set, a failure that xkrige did not foresee shows where it arose.
TRACEBACK_VARIABLE = "XKRIGE_TRACEBACK"


def print_message(severity: str, message: object, typed_paths: Sequence[str]) -> None:
    """Print one line, in which the library's ``crs=`` is the command's ``--crs``."""
    # It needs the package's classes, which --help must not wait for.
    from xkrige.cli.wording import in_terms_of_flags

    line = " ".join(str(message).splitlines())
    print(f"xkrige: {severity}: {in_terms_of_flags(line, typed_paths)}", file=sys.stderr)


def describe_failure(error: Exception) -> str:
    """What went wrong, for someone who did not write the program."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        if error.strerror and error.filename:
            return f"{error.strerror}: {str(error.filename)!r}."
        return error.strerror or str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer cells, or a smaller --max-points."
    return (
        f"The command failed in a way that was not foreseen: {str(error) or type(error).__name__}. "
        f"To report it, run it again with the environment variable {TRACEBACK_VARIABLE} set to 1."
    )


@contextmanager
def only_own_warnings(typed_paths: Sequence[str]) -> Iterator[None]:
    """Show each of xkrige's warnings once. Those of other libraries are for programmers."""
    shown = set()

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, KrigingWarning) and str(message) not in shown:
            shown.add(str(message))
            print_message("warning", message, typed_paths)

    disabled_level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", KrigingWarning)
            warnings.showwarning = show
            yield
    finally:
        logging.disable(disabled_level)
