"""Shows, on a terminal or in Jupyter, what a slow call is doing. A quick call shows nothing."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

_PATIENCE, _TICK = 2.0, 0.25
"""In seconds: before anything is shown, and between updates."""


class Display:
    """One line for one public call. A thread redraws it, since compiling does not return until it is done."""

    def __init__(self, title: str) -> None:
        self.title, self.total, self.done = title, 0, 0
        self._began, self._ended = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._draw, daemon=True)
        self._thread.start()

    def advance(self, count: int) -> None:
        self.done += count

    def close(self) -> None:
        self._ended.set()
        if time.monotonic() - self._began > _PATIENCE - _TICK:
            self._thread.join()

    def _draw(self) -> None:
        if self._ended.wait(_PATIENCE):
            return
        from tqdm import tqdm

        with tqdm(bar_format="{desc}", leave=False, file=sys.stderr) as line:
            while True:
                line.set_description_str(self._words(tqdm.format_interval(time.monotonic() - self._began)))
                if self._ended.wait(_TICK):
                    return

    def _words(self, elapsed: str) -> str:
        if is_compiling():
            return f"{self.title}: compiling, {elapsed}"
        share = f"{100 * self.done // self.total}% of {self.total:,}" if self.total > 1 else "computing"
        return f"{self.title}: {share}, {elapsed}"


_DISPLAY: ContextVar[Any] = ContextVar("display", default=None)


def is_allowed() -> bool:
    """Unless the environment turns all progress off."""
    return os.environ.get("JAXCENSOR_PROGRESS") not in ("", "0")


def _watched() -> bool:
    if "JAXCENSOR_PROGRESS" in os.environ:
        return is_allowed()
    return "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())


@contextlib.contextmanager
def showing(title: str | None = "jaxcensor") -> Iterator[Any]:
    """The display of the outermost such block. With no title there is none, there or within."""
    if (display := _DISPLAY.get()) is not None:
        yield display
        return
    display = Display(title) if title and _watched() else False
    token = _DISPLAY.set(display)
    try:
        yield display
    finally:
        _DISPLAY.reset(token)
        if isinstance(display, Display):
            display.close()


@contextlib.contextmanager
def counting(total: int) -> Iterator[Callable[[int], None]]:
    """Gives the function to tell of finished items."""
    with showing() as display:
        if display:
            display.total, display.done = total, 0
        yield display.advance if display else lambda count: None


_compiling: list[None] = []


def is_compiling() -> bool:
    """Whether any thread of this process is."""
    return bool(_compiling)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    with showing():
        _compiling.append(None)
        try:
            yield
        finally:
            _compiling.pop()
