"""Progress on standard error: a bar for work of a known size, and a line for any other.

The line needs no thread. All long work keeps calling compiled code, and each such call redraws it.
So a quick call costs nothing and shows nothing, and the line stands still during one long program.
"""

import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from seasonal.solvers.watchers import listeners

_PATIENCE = 2.0  # seconds before a line shows
_PAUSE = 0.2  # seconds between two drawings of it


def _width() -> int:
    """That of a terminal or a notebook on standard error. It is 0 if nobody is watching."""
    from rich.console import Console

    console = Console(stderr=True)
    return console.width if console.is_terminal or console.is_jupyter else 0


@dataclass
class _Line:
    """What the main thread is doing, and for how long it has been."""

    began: float = field(default_factory=time.monotonic)
    drawn: float = 0.0  # when it last was
    titles: list[str] = field(default_factory=list)  # from the outermost call inwards
    length: int = 0  # of what is on the screen

    def redraw(self) -> None:
        now = time.monotonic()
        if now >= max(self.began + _PATIENCE, self.drawn + _PAUSE):
            self.drawn = now
            text = f"[{now - self.began:.0f} s] {': '.join(self.titles)}"
            self.write(text[: max(_width() - 1, 0)])  # one that wrapped could not be erased

    def write(self, text: str) -> None:
        """The cursor goes back to the start, so that a warning is written over the line."""
        if text or self.length:
            print(f"\r{text.ljust(self.length)}\r", end="", file=sys.stderr, flush=True)
            self.length = len(text)


_line: _Line | None = None
_bars = 0  # that the main thread has open, shown or not


def _redraw() -> None:
    if (line := _line) is not None and not _bars and _owns_screen():
        line.redraw()


listeners.append(_redraw)


def _owns_screen() -> bool:
    """Only the main thread of the main process does. Workers would write over each other."""
    in_worker = multiprocessing.parent_process() is not None
    return threading.current_thread() is threading.main_thread() and not in_worker


@contextmanager
def progress_line(title: str) -> Iterator[Callable[[str], None]]:
    """Say what is being done, once that has taken a while. Yield a function that retitles it.

    Nested calls share one line, which is erased at the end. Inside a `progress_bar` there is none,
    so `progress=False` silences it too.
    """
    global _line
    if not _owns_screen():
        yield lambda title: None
        return
    line = _line = _line or _Line()
    depth = len(line.titles)

    def retitle(title: str) -> None:
        line.titles[depth] = title
        _redraw()

    line.titles.append(title)
    try:
        yield retitle
    finally:
        line.titles.pop()
        if not line.titles:
            _line = None
            line.write("")


@contextmanager
def _without_line() -> Iterator[None]:
    global _bars
    if not _owns_screen():
        yield
        return
    if _line is not None:
        _line.write("")
    _bars += 1
    try:
        yield
    finally:
        _bars -= 1


@contextmanager
def progress_bar(title: str, total: int, show: bool | None = None) -> Iterator[Callable[..., None]]:
    """Yield `tick(count=1)`. By default the bar shows only in a terminal or a notebook."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    with _without_line():
        if not (_width() if show is None else show):
            yield lambda count=1: None
            return
        label = TextColumn("{task.description}", markup=False)  # a location's name is plain text
        columns = (label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
        with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
            task = bar.add_task(title, total=total)
            yield lambda count=1: bar.advance(task, count)
