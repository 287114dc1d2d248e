"""A progress bar for terminals, notebooks and logs."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple, TextIO

from xkrige.compile_notice import is_on_screen, notice_above_bar

if TYPE_CHECKING:
    from tqdm import tqdm

_FORMAT = "{percentage:3.0f}%|{bar}| {n}/{total} tiles, {elapsed} spent, {remaining} left"


class _Timing(NamedTuple):
    delay: float  # the seconds after which a run counts as long
    interval: float  # the least seconds between updates


_ON_SCREEN = _Timing(delay=2, interval=0.2)
_IN_LOG = _Timing(delay=30, interval=10)


class _LogLines:
    """A stream that gives each update a line, since a log cannot redraw one."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> None:
        if text.strip():
            self._stream.write(f"{text.strip()}\n")

    def flush(self) -> None:
        self._stream.flush()


@contextmanager
def progress_bar(total: int, progress: bool | None) -> Iterator[Callable[[], object]]:
    """Give a function to call after each of `total` tiles.

    The bar appears at once if `progress` is True, never if it is False, and otherwise once the
    run is long.
    """
    if progress is False or sys.stderr is None:
        yield lambda: None
        return
    with warnings.catch_warnings():
        # A notebook without widgets gets a bar of text, which is no cause for a warning.
        warnings.filterwarnings("ignore", message="IProgress not found")
        from tqdm.auto import tqdm
    on_screen = is_on_screen()
    timing = _ON_SCREEN if on_screen else _IN_LOG
    bar = tqdm(
        total=total,
        file=sys.stderr if on_screen else _LogLines(sys.stderr),
        bar_format=_FORMAT,
        delay=0 if progress else timing.delay,
        mininterval=timing.interval,
        # Tiles differ in cost and finish in bursts, so the time left comes from the mean rate,
        # and the clock is read after every tile.
        smoothing=0,
        miniters=1,
    )
    with bar, notice_above_bar(lambda: _cleared(bar)):
        yield bar.update


@contextmanager
def _cleared(bar: tqdm) -> Iterator[None]:
    """Take a bar off the screen for a block. One that has not yet appeared stays hidden."""
    with bar.get_lock():
        is_shown = not bar.disable and bar.last_print_t >= bar.start_t + bar.delay
        if is_shown:
            bar.clear(nolock=True)
        yield
        if is_shown:
            bar.refresh(nolock=True)
