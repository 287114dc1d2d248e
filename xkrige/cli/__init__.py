"""The ``xkrige`` command: it reads files, calls the accessor, prints and saves."""

import os
import sys
from collections.abc import Sequence

from xkrige.cli.command_parser import build_parser
from xkrige.cli.messages import (
    TRACEBACK_VARIABLE,
    describe_failure,
    only_own_warnings,
    print_message,
)
from xkrige.compile_notice import notice_for
from xkrige.garbage_collection import collection_paused

__all__ = ["main"]

# Shells report a command that Ctrl-C stopped as 128 plus the signal's number.
_INTERRUPTED = 130
_PATH_OPTIONS = ("samples", "store", "like", "mask", "output")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status.

    Parameters
    ----------
    arguments : sequence of str, optional
        The default is the process's own.

    Returns
    -------
    int
    """
    options = build_parser().parse_args(arguments)
    typed_paths = [getattr(options, name) for name in _PATH_OPTIONS if vars(options).get(name)]
    try:
        with only_own_warnings(typed_paths):
            # Imported only now, so that --help does not wait for numba.
            with collection_paused():
                from xkrige.cli.commands import run_command

            with notice_for(progress=not vars(options).get("quiet")):
                run_command(options)
    except Exception as error:
        if os.environ.get(TRACEBACK_VARIABLE):
            raise
        print_message("error", describe_failure(error), typed_paths)
        return 1
    except KeyboardInterrupt:
        print("xkrige: interrupted. The same command resumes the output.", file=sys.stderr)
        return _INTERRUPTED
    return 0
