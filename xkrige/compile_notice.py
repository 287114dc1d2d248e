"""The line that tells a user at a screen why a first call waits: kernels are being compiled."""

import functools
import multiprocessing
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import ParamSpec, TypeAlias, TypeVar

import numpy as np

from xkrige.errors import is_in_worker_task

NOTICE = "xkrige: compiling kernels on their first use, which takes some seconds."

# Takes a progress bar off the screen for the length of a block.
Clearing: TypeAlias = Callable[[], AbstractContextManager[object]]
Item = TypeVar("Item")
Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# These belong to the process, since any of Dask's threads may be the first to need a kernel.
_quiet_calls: list[object] = []
_bars: list[Clearing] = []
_has_been_given = False


def is_on_screen() -> bool:
    """Whether standard error goes to a terminal or a notebook, and not to a pipe or a log."""
    try:
        return sys.stderr is not None and ("ipykernel" in sys.modules or sys.stderr.isatty())
    except (AttributeError, ValueError):  # It is a stand-in for a stream, or has been closed.
        return False


def give_notice() -> None:
    """Say once that kernels are being compiled. Numba's lock lets one thread in at a time."""
    global _has_been_given
    if _has_been_given or _quiet_calls or not is_on_screen():
        return
    # Workers share their parent's terminal, and each would repeat the line.
    if multiprocessing.parent_process() is not None or is_in_worker_task():
        return
    _has_been_given = True
    with suppress(OSError), ExitStack() as cleared:
        for clearing in list(_bars):
            cleared.enter_context(clearing())
        print(NOTICE, file=sys.stderr, flush=True)


def notice_for(progress: object) -> AbstractContextManager[None]:
    """The span of a call, which gives no notice if its `progress` is False."""
    is_quiet = progress is False or progress is np.False_
    return _listed(object(), _quiet_calls) if is_quiet else nullcontext()


def notice_follows_progress(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make ``progress=False`` silence the whole of a public call, its fit included."""

    @functools.wraps(function)
    def call(*arguments: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        with notice_for(keywords.get("progress")):
            return function(*arguments, **keywords)

    return call


def notice_above_bar(clearing: Clearing) -> AbstractContextManager[None]:
    """The span of a progress bar, which the notice must not run into."""
    return _listed(clearing, _bars)


@contextmanager
def _listed(item: Item, items: list[Item]) -> Iterator[None]:
    items.append(item)
    try:
        yield
    finally:
        items.remove(item)
