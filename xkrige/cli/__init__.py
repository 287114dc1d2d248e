"""The ``xkrige`` command: it reads files, calls the accessor, prints and saves."""

import sys
import warnings
from collections.abc import Sequence

from xkrige.cli.command_parser import build_parser
from xkrige.cli.messages import print_message, show_warning
from xkrige.errors import InputError

__all__ = ["main"]

# Shells report a command that Ctrl-C stopped as 128 plus the signal's number.
_INTERRUPTED = 130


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
    # Imported only now, so that --help does not wait for numba.
    from xkrige.cli.commands import run_command

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = show_warning
            run_command(options)
    except (InputError, OSError) as error:
        print_message("error", error)
        return 1
    except KeyboardInterrupt:
        print("xkrige: interrupted. The same command resumes the output.", file=sys.stderr)
        return _INTERRUPTED
    return 0
