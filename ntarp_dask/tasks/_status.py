"""One line that shows a long fit at work, if someone is watching and has not asked for bars."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass

_PATIENCE, _TICK = 2.0, 0.25  # seconds before the line shows, and between its updates


@dataclass
class Stage:
    """A pass under way. It counts its tasks as a progress bar does."""

    label: str
    total: int
    done: int = 0

    def update(self) -> None:
        self.done += 1

    def reset(self) -> None:
        self.done = 0


class Status:
    """What a fit is doing. A thread of its own writes that, since the fit's own is busy."""

    def __init__(self, title: str) -> None:
        self.title, self.stage = title, Stage("", 0)
        self._start, self._ended = time.monotonic(), threading.Event()
        self._thread = threading.Thread(target=self._show, daemon=True)

    @contextmanager
    def during(self, label: str, total: int) -> Iterator[Stage]:
        before, self.stage = self.stage, Stage(label, total)
        try:
            yield self.stage
        finally:
            self.stage = before

    def _text(self) -> str:
        doing, stage = "working on a sample", self.stage
        if _is_compiling():
            doing = "compiling, on a first run only"
        elif stage.total:
            doing = f"{stage.label}, {stage.done:,} of {stage.total:,} tasks"
        return f"{self.title}: {doing} ({time.monotonic() - self._start:.0f} s)"

    def _show(self) -> None:
        width, wait = 0, _PATIENCE
        with suppress(OSError, ValueError):  # a closed stream must not end the fit
            while not self._ended.wait(wait):
                text, wait = self._text(), _TICK
                width = max(width, len(text))
                print(f"\r{text:{width}}", end="", file=sys.stderr, flush=True)
            if width:
                print(f"\r{'':{width}}\r", end="", file=sys.stderr, flush=True)


STATUS = ContextVar[Status | None]("status", default=None)


@contextmanager
def showing_status(title: str) -> Iterator[None]:
    """Show the line in a terminal or a notebook, unless an outer fit does or this is a task."""
    if STATUS.get() or threading.current_thread() is not threading.main_thread() or not _watched():
        yield
        return
    status = Status(title)
    token = STATUS.set(status)
    status._thread.start()
    try:
        yield
    finally:
        STATUS.reset(token)
        status._ended.set()
        status._thread.join()


def _watched() -> bool:
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return is_notebook or bool(sys.stderr and sys.stderr.isatty())


def _is_compiling() -> bool:
    kernels = sys.modules.get("ntarp_dask.kernels")  # which is not worth importing for this
    return bool(getattr(kernels, "COMPILING", None))
