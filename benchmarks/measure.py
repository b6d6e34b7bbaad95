"""Timing, peak memory, and the table that every benchmark prints."""

import ctypes
import gc
import statistics
import threading
import time
from contextlib import suppress
from typing import Any, NamedTuple

import psutil


class Measured(NamedTuple):
    seconds: float
    peak_mb: float
    result: Any


class PeakMemory:
    """The most resident memory that a process, and optionally its children, added meanwhile."""

    def __init__(self, pid=None, children=False):
        self.process, self.children = psutil.Process(pid), children
        self.before = self.peak = self._resident()
        self._done = threading.Event()
        self._thread = threading.Thread(target=self._watch)

    def _resident(self):
        total = 0
        with suppress(psutil.Error):
            others = self.process.children(recursive=True) if self.children else []
            for process in [self.process, *others]:
                total += process.memory_info().rss
        return total

    def _watch(self):
        while not self._done.wait(0.1 if self.children else 0.02):
            self.peak = max(self.peak, self._resident())

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._done.set()
        self._thread.join()
        self.peak = max(self.peak, self._resident())

    @property
    def added_mb(self):
        return (self.peak - self.before) / 1e6


def _release_memory():
    """Hand freed memory back, or a run would reuse it unseen."""
    gc.collect()
    with suppress(AttributeError, OSError, TypeError):  # glibc only
        ctypes.CDLL(None).malloc_trim(0)


def measure(function, repeats=5, warm_up=True):
    """Give the median time and the highest peak. The warm-up run loads compiled kernels."""
    times, peaks = [], []
    for _ in range(repeats + warm_up):
        result = None
        _release_memory()
        with PeakMemory() as memory:
            start = time.perf_counter()
            result = function()
            times.append(time.perf_counter() - start)
        peaks.append(memory.added_mb)
    return Measured(statistics.median(times[warm_up:]), max(peaks[warm_up:]), result)


def heading(title):
    print(
        f"\n{title}\n\n| run | seconds | ratio | peak MB added | quality |\n|---|---|---|---|---|"
    )


def row(name, measured, quality="", ratio=""):
    cells = [name, f"{measured.seconds:.3g}", ratio, f"{measured.peak_mb:,.0f}", quality]
    print(f"| {' | '.join(cells)} |", flush=True)


def times(slower, faster, what):
    return f"{slower.seconds / faster.seconds:.3g}x {what}"


def in_turns(functions, repeats=5):
    """Measure several functions by turns, so that a slow spell of the machine hits all alike."""
    rounds = [[measure(f, 1, warm_up=not turn) for f in functions] for turn in range(repeats)]
    return [
        Measured(
            statistics.median(r.seconds for r in runs),
            max(r.peak_mb for r in runs),
            runs[-1].result,
        )
        for runs in zip(*rounds, strict=True)
    ]
