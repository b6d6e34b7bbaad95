"""The line that shows a long fit at work."""

import io
import sys
import time

import dask.array as da
import numpy as np

from ntarp_dask import kernels
from ntarp_dask.baselines import KMeans
from ntarp_dask.tasks import _status


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, until="", **options):
    """Fit on rows whose reading waits, for up to a moment, until some text has been shown."""
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_status, "_PATIENCE", 0)
    monkeypatch.setattr(_status, "_TICK", 0.001)

    def read(block):
        for _ in range(2000 if until else 5):
            if not until or until not in stream.getvalue():
                time.sleep(0.005)
        return block

    X = da.arange(40.0, chunks=20)[:, None].map_blocks(read, meta=np.empty((0, 1)))
    KMeans(2, **options).fit(X)
    return stream.getvalue()


def test_a_terminal_sees_the_pass_and_then_a_clean_line(monkeypatch):
    text = shown(monkeypatch, Terminal(), " tasks (")
    assert "\rKMeans: " in text
    assert " tasks (" in text
    assert text.endswith("  \r")
    assert "\n" not in text


def test_a_log_and_a_user_who_asks_for_silence_see_nothing(monkeypatch):
    assert not shown(monkeypatch, io.StringIO())
    assert not shown(monkeypatch, Terminal(), verbose=False)


def test_a_compilation_is_named_while_it_lasts():
    import numba
    from numba.extending import overload

    seen = []

    def probe():
        raise NotImplementedError

    @overload(probe)
    def _typed():
        seen.append(_status.Status("fit")._text())
        return lambda: 1

    assert numba.njit(lambda: probe())() == 1
    assert seen[0].startswith("fit: compiling")
    assert not kernels.COMPILING
