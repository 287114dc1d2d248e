"""The ``xkrige`` command. What does the work is imported late, so that ``--help`` is quick."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from xkrige.cli.arguments import parser

__all__ = ["main"]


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
    options = parser().parse_args(arguments)
    from xkrige import InputError
    from xkrige.cli import commands

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            commands.run(options)
    except (InputError, OSError) as error:
        print(f"xkrige: error: {commands.in_flags(error)}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("xkrige: interrupted. The same command resumes the output.", file=sys.stderr)
        return 130
    return 0


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    from xkrige.cli.commands import in_flags

    print(f"xkrige: warning: {in_flags(message)}", file=sys.stderr)
