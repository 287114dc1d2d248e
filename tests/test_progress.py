"""When the progress bar appears, and how it looks in a terminal and in a log."""

import io
import sys
import time

import pytest

from xkrige.tiling import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, wish, seconds_per_tile=0.0):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.progress_bar(3, wish) as advance:
        for _ in range(3):
            time.sleep(seconds_per_tile)
            advance()
    return stream.getvalue()


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_a_short_run_shows_a_bar_only_on_request(monkeypatch, stream):
    assert shown(monkeypatch, stream(), None) == ""
    assert "3/3 tiles" in shown(monkeypatch, stream(), True)


@pytest.mark.parametrize("stream", [io.StringIO, Terminal])
def test_a_long_run_shows_a_bar_unless_it_is_declined(monkeypatch, stream):
    for name in ("_ON_SCREEN", "_IN_LOG"):
        monkeypatch.setattr(progress, name, progress._Timing(delay=0.01, interval=0))
    assert "3/3 tiles" in shown(monkeypatch, stream(), None, 0.02)
    assert shown(monkeypatch, stream(), False, 0.02) == ""


def test_a_terminal_has_one_line_and_a_log_one_for_each_update(monkeypatch):
    assert shown(monkeypatch, Terminal(), True).count("\n") == 1
    log = shown(monkeypatch, io.StringIO(), True)
    assert "\r" not in log
    assert [line.split("|")[0] for line in log.splitlines()] == ["0%", "100%"]


def test_a_process_without_standard_error_runs(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    with progress.progress_bar(1, True) as advance:
        advance()
