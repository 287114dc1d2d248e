"""Who is told that kernels are being compiled. A tiny kernel stands for the real ones."""

import io
import multiprocessing
import sys
from dataclasses import dataclass

import dask
import numba
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import xkrige as xk
from xkrige import compile_notice
from xkrige.cli import commands, main
from xkrige.kernels.compiling import kernel
from xkrige.tiling.progress import progress_bar

LINE = f"{compile_notice.NOTICE}\n"
SAMPLES = pd.DataFrame({"x": [0.0, 10.0, 3.0], "y": [0.0, 1.0, 9.0], "v": [1.0, 3.0, 2.0]})
GRID = xk.grid((0, 10), (0, 10), spacing=5)


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def use_stream(monkeypatch):
    """Makes a stream the standard error of a process that has given no notice."""

    def use(stream):
        monkeypatch.setattr(compile_notice, "_has_been_given", False)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return use


def compile_something():
    def double(value):
        return 2 * value

    double.__module__ = "xkrige.kernels"
    assert numba.njit(double)(4) == 8


def lines_on_screen(text):
    """What a terminal shows, once each carriage return has let text be written over."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


def test_a_terminal_is_told_once(use_stream):
    terminal = use_stream(Terminal())
    compile_something()
    compile_something()
    assert terminal.getvalue() == LINE


def test_a_notebook_is_told_and_a_log_is_not(use_stream, monkeypatch):
    stream = use_stream(io.StringIO())
    compile_something()
    assert stream.getvalue() == ""
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    compile_something()
    assert stream.getvalue() == LINE


def test_loading_a_kernel_or_compiling_a_users_function_says_nothing(
    use_stream, monkeypatch, tmp_path
):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def said_on_first_call():
        def double(value):
            return 2 * value

        double.__module__ = "xkrige.kernels"
        terminal = use_stream(Terminal())
        assert kernel(double)(4) == 8
        assert numba.njit(lambda: 1)() == 1
        return terminal.getvalue()

    assert [said_on_first_call(), said_on_first_call()] == [LINE, ""]


def test_a_missing_or_closed_stream_does_not_stop_the_work(use_stream):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed, object()):
        use_stream(stream)
        compile_something()
        assert not compile_notice._has_been_given


def test_workers_say_nothing(use_stream, monkeypatch):
    address = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, **address) as client:
        terminal = use_stream(Terminal())
        client.submit(compile_something).result()
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    compile_something()
    assert LINE not in terminal.getvalue()


@pytest.mark.parametrize("progress", [True, None])
def test_the_line_stands_clear_of_a_bar_whether_or_not_that_has_appeared(use_stream, progress):
    terminal = use_stream(Terminal())
    with progress_bar(2, progress) as advance:
        advance()
        dask.delayed(compile_something)().compute(scheduler="threads")
        advance()
    first, *bars, last = lines_on_screen(terminal.getvalue())
    assert (first, last) == (compile_notice.NOTICE, "")
    assert ["2/2 tiles" in bar for bar in bars] == ([True] if progress else [])


@dataclass(frozen=True)
class Compiling(xk.Method):
    """Compiles in its fit, which comes before any bar, and in the threads of its tiles."""

    def filled_in(self, data):
        compile_something()
        return self

    def estimator(self, samples, job, summary):
        compile_something()
        return lambda cells: {"estimate": np.zeros(len(cells.points))}


@pytest.mark.parametrize(("progress", "said"), [(None, 1), (False, 0), (np.False_, 0)])
def test_progress_false_silences_the_whole_call(use_stream, tmp_path, progress, said):
    terminal = use_stream(Terminal())
    xk.krige(SAMPLES, "v", GRID, Compiling(), store=tmp_path / "a.zarr", progress=progress)
    assert terminal.getvalue().count(LINE) == said
    lazy = xk.krige(SAMPLES, "v", GRID, Compiling())
    for write, name in [(lazy.krige.to_zarr, "b.zarr"), (lazy.krige.to_file, "c.csv")]:
        terminal = use_stream(Terminal())
        write(tmp_path / name, progress=progress)
        assert terminal.getvalue().count(LINE) == said


@pytest.mark.parametrize(("flags", "said"), [([], LINE), (["--quiet"], "")])
def test_the_quiet_flag_silences_the_command(use_stream, monkeypatch, flags, said):
    monkeypatch.setattr(commands, "run_command", lambda options: compile_something())
    terminal = use_stream(Terminal())
    assert main(["grid", "a.csv", "--value", "v", "-o", "a.zarr", *flags]) == 0
    assert terminal.getvalue() == said
