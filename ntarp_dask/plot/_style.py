"""Colours, text and axes that all pictures share."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ntarp_dask.data import NOISE
from ntarp_dask.explaining import colour

Names = Mapping[Any, str]  # by label, what the user calls some of the clusters
_OFF_SCREEN = ContextVar("off_screen", default=False)
INK, ACCENT = "#333333", "#D55E00"
CENTRED: dict[str, Any] = {"ha": "center", "va": "center"}
MOST_CLUSTERS = 40  # more cannot be read, so pictures keep the largest


def colours(labels: Sequence[Any]) -> list[str]:
    """Colour whole-number labels by their value, and others by their place in order."""
    return [colour(int(x) if isinstance(x, Integral) else i) for i, x in enumerate(labels)]


def text(value: Any, most: int = 28) -> str:
    """Shorten a user's text in its middle, and keep Matplotlib from reading it as a formula."""
    plain = "".join(char if char.isprintable() else " " for char in str(value))
    if len(plain) > most:
        plain = f"{plain[: most - most // 3 - 1]}…{plain[-(most // 3) :]}"
    return plain.replace("$", r"\$")


def cluster_name(label: Any, names: Names, most: int = 28) -> str:
    """Give a cluster's name, or else its label."""
    is_noise = isinstance(label, Integral) and label == NOISE
    return "noise" if is_noise else text(names.get(label, label), most)


def cluster_title(label: Any, names: Names, most: int = 28) -> str:
    """Give a cluster's name, or else "cluster" and its label."""
    name = cluster_name(label, names, most)
    return name if label in names or label == NOISE else f"cluster {name}"


@contextmanager
def off_screen() -> Iterator[None]:
    """Keep new figures from pyplot, which would show them in a notebook or open windows."""
    token = _OFF_SCREEN.set(True)
    try:
        yield
    finally:
        _OFF_SCREEN.reset(token)


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    if ax is None and _OFF_SCREEN.get():
        ax = Figure((width, height), layout="constrained").add_subplot()
    elif ax is None:
        from matplotlib import pyplot as plt

        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_above(ax: Axes, **style: Any) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), frameon=False, **style)


def largest(sizes: np.ndarray, most: int = MOST_CLUSTERS) -> np.ndarray:
    """Pick the positions of the largest sizes, keeping their order."""
    return np.sort(np.argsort(-np.asarray(sizes), kind="stable")[:most])


def counted(noun: str, shown: int, total: int, which: str = "largest") -> str:
    """Label an axis, saying so if it leaves some out."""
    return noun if shown == total else f"{noun} (the {shown} {which} of {total:,})"
