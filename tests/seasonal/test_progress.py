"""The line that a long call shows."""

import io
import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from support import SEIS

import seasonal as sn
from seasonal._core import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, call, screen=Terminal, patience=0.0):
    """What is drawn, in order, if every call counts as long."""
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("COLUMNS", "200")
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(progress, "_PAUSE", 0.0)
    monkeypatch.setattr(sys, "stderr", stream := screen())
    call()
    return [text for text in stream.getvalue().split("\r") if text]


def sweep():
    sn.sweep(SEIS, {"beta": [0.3, 0.6]})


def test_nested_calls_share_a_line_that_is_erased(monkeypatch):
    *lines, last = shown(monkeypatch, sweep)
    assert any(" s] Sweeping, 25% done: Solving for R0" in line for line in lines)
    assert last.isspace() and len(last) >= len(lines[-1].rstrip())


def test_it_is_erased_after_an_error(monkeypatch):
    def failing():
        with pytest.raises(sn.SolveError):
            sn.threshold(SEIS, "beta", within=(1, 2))

    *lines, last = shown(monkeypatch, failing)
    assert "threshold in beta" in lines[-1] and last.isspace()


def test_nothing_shows_in_a_file_for_a_quick_call_or_with_progress_off(monkeypatch):
    def silenced():
        with progress.progress_bar("", 1, show=False):
            sweep()

    assert shown(monkeypatch, sweep, screen=io.StringIO) == []
    assert shown(monkeypatch, sweep, patience=float("inf")) == []
    assert shown(monkeypatch, silenced) == []


def test_other_threads_and_worker_processes_draw_nothing(monkeypatch):
    def threaded():
        with progress.progress_line("Waiting"), ThreadPoolExecutor(1) as pool:
            pool.submit(sweep).result()

    assert shown(monkeypatch, threaded) == []
    monkeypatch.setattr(multiprocessing, "parent_process", object)
    assert shown(monkeypatch, sweep) == []
